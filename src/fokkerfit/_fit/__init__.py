"""From a call to a `Fit`: the request, the verb, intervals from refits, and saving."""
