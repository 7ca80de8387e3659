"""Simulated moments where a row is not a particle's state, so that no run can restart from the rows.

One cohort starts from a fitted initial distribution, and the model's instrument records it at each snapshot's time.
"""
