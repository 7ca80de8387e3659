"""The one driver under every reference estimator.

A fit minimises a sum of criteria, one for each condition, and a plain fit is a sum of one. A criterion gives only
residuals and their derivatives (`criterion.py`). All that follows from those is written here, once:

    search.py        the rounds of Levenberg–Marquardt, and the last Newton steps
    refinement.py    the comparison with a finer resolution, and the move to it
    covariance.py    the sandwich estimate
    profile.py       the profile of one parameter
    score_tests.py   the efficient scores of the audit
    scatter.py       the snapshots' scatter about the model, in the modes of modes.py
    solution.py      the optimum, which offers all of these, and the estimate that is made from it
"""

from .solution import Solution, fit, solve

__all__ = ["Solution", "fit", "solve"]
