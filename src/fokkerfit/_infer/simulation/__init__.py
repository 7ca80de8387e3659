"""The simulated method of moments: particles are run forward, and their bounded features matched to the rows'.

Where each row is a particle's whole state, runs restart from every snapshot (`restart`). Elsewhere one cohort starts
from a fitted initial distribution, and is recorded by the model's instrument at each time (`cohort`).
"""
