"""Simulated moments where each row is a particle's whole state, so that runs restart from every snapshot."""
