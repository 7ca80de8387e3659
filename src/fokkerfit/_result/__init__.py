"""From an estimate to what the user holds: parameters, the summary and the queries."""
