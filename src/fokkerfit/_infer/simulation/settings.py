"""The simulation method's tuned constants."""

from typing import NamedTuple


class SimulationSettings(NamedTuple):
    steps: int = 300  # the optimiser's limit
    tolerance: float = 0.1  # the length of a last step, in standard errors
    steps_in_span: int = 16  # time steps to begin with; they are shortened where that matters
    most_lost: float = 0.02  # the share of particles that may escape to infinity before a trial is refused
    rough_ridge: float = 1e-2  # on the moments' covariance far from the optimum, where sharp weights would mislead
    far_off: float = 4.0  # a misfit of this many times chance means that fine features cannot see the way
    gross_misfit: int = 500  # a misfit is gross if it doubles the test statistic at this many rows a snapshot
    unexplained: float = 0.1  # unless it is at most this share of the misfit from which the search began
    shut_strength: float = 1e5  # of a network's prior, at which little more than its linear trend is free
    real_share: float = 0.85  # where less of the apparent information is real, derivatives take more paths
    first_slope_work: float = 1e9  # for one set of derivatives, in rough nanoseconds
    most_slope_work: float = 8e9
    path_work: float = 1.5e9  # coordinates times steps in one pass, past which the time step is not shortened
    rough_rounds: int = 4  # of new weights in the first fit, while each cuts the misfit to `rough_gain` of itself
    rough_gain: float = 0.7
    corrections: int = 5  # of the sample by all rows, before Newton steps take over in any case
    astray: float = 2.0  # the factor on the misfit at which they are given up for the best point so far
    linear_move: float = 0.3  # of a coordinate, up to which one set of derivatives holds
    newton_steps: int = 12
    first_pairs: tuple[int, int] = (256, 2048)  # the fewest and the most pairs of paths that give derivatives
    most_pairs: int = 16_384
    check_pairs: int = 8192  # at least, for the comparison with half the time step
    shortening: tuple[float, float] = (1.5, 4)  # the least and the greatest factor on the number of time steps
    error_draws: int = 8  # of the coefficients, to excuse the pairs of axes that the fit did not match
    # Where runs cannot restart from the rows, and one cohort serves all snapshots:
    cohort_size: int = 6  # its pairs of paths for each row of a snapshot; their noise adds a sixth to a variance
    cohort_pairs: tuple[int, int] = (8192, 131_072)  # the fewest and the most
    cohort_work: float = 4e7  # coordinates times steps in one pass, past which it has fewer
    cohort_rows: int = 30_000  # the most in its initial distribution, and so the most that its features are made for
    fewest_pairs: int = 2048  # to which that may lower them, where a fast equation needs many steps
    cohort_turn: float = 0.3  # how far such an equation may deform the cloud in one of its first steps
    cohort_rounds: int = 7  # of new weights


SETTINGS = SimulationSettings()
