"""The grid method's tuned constants."""

from typing import NamedTuple


class GridSettings(NamedTuple):
    steps: int  # the optimiser's limit
    tolerance: float  # the length of a last step, in standard errors; longer in 2D, where slopes are in float32
    refinements: tuple[float, ...]  # the factors on the cells with which the answer is corrected and checked
    layouts: int = 5  # the most times that the meshes are laid out, where an instrument hides the states
    round_steps: int = 15  # after these the time steps are chosen anew, for the equation as it then is
    stale: float = 1.5  # a converged round stands unless it would now need this many times the time steps
    negligible: float = 0.25  # a numerical error, in standard errors, for which no finer mesh is tried
    linear: float = 10.0  # the longest correction, in standard errors, for which one Newton step will do
    discord: float = 1.0  # between two such steps, likewise, from which a finer mesh is searched anew
    far_off: float = 2.0  # the loss for each bin from which a start is poor; a true model has about a tenth of that
    unsolved: float = 1e3  # a loss for each row that no density has: the mesh cannot follow such a start at all
    bulk: float = 0.99  # the share of the rows within which such a start is first improved
    drowning: float = 1e-4  # the phantom rows in each bin meanwhile, as a share of a snapshot
    misfit_level: float = 0.01  # below this p, the spread of the scores is taken from the rows instead of the model


# For one dimension, and for two.
SETTINGS = {1: GridSettings(80, 0.05, (1.5, 2.25, 3.4)), 2: GridSettings(30, 0.3, (1.4, 2.0))}
