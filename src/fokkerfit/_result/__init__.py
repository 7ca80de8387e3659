"""From an estimate to what the user holds: parameters, checks, the summary, queries, saving and loading."""
