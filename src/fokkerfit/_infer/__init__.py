"""From a `Problem` to an `Estimate`: the plan, the methods that it chooses among, and what they share."""
