"""The exact likelihood through the forward solver, in one or two dimensions."""
