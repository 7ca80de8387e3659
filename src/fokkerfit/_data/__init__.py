"""From files and frames to snapshots. Nothing here imports JAX, SciPy or pandas until a format needs it."""

from .snapshots import Snapshots, default_columns

__all__ = ["Snapshots", "default_columns"]
