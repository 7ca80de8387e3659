"""What every method returns."""

from dataclasses import dataclass

import numpy as np

from .._forward.law import Law


@dataclass(frozen=True)
class Estimate:
    """An equation's coefficients, a law and a covariance, with the evidence that the checks weigh."""

    method: str
    coefficients: np.ndarray
    law: Law
    converged: bool
    remaining: float  # the length of one more optimiser step, in standard errors
    steps: int
    covariance: np.ndarray | None = None  # of the coefficients; huge, not infinite, where the data say nothing
    errors: np.ndarray | None = None  # a root of `covariance`, which keeps its precision where that is near singular
    second: np.ndarray | None = None  # the coefficients by a second route or at a finer resolution
    second_route: str = ""  # finishes the sentence "Compared with ..."
    borrowed: bool = False  # whether covariance and evidence are the second route's; the gap then counts as error too
    density_error: float | None = None  # the law against the second route's, in units of sampling noise
    misfit: tuple[float, float] | None = None  # a chi-squared statistic of data against model, and its freedom
    predictions: Law | None = None  # a more exact law than `law` to hold against the data
    deviance: float | None = None  # -2 log likelihood of the rows, in scaled units, or the method's nearest thing
    freedom: float = 0.0  # the effective number of unknowns that `deviance` paid for
    rivals: tuple[np.ndarray, ...] = ()  # other optima that explain the data about as well
    history: np.ndarray | None = None  # rows of (step, coefficients...)
