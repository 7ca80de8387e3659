"""The estimators. Each takes a `Problem`, perhaps a start, and gives an `Estimate`."""
