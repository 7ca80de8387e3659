"""Studies of many fits: rival models, groups, and the paper's experiments."""
