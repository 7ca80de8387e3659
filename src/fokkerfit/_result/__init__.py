"""From an estimate to what the user holds: parameters, checks, the summary, queries, and their files."""
