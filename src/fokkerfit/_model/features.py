"""What a fit can ask of a method. Each part of a model names those that it needs, and each method those that it has."""

from enum import Enum


class Feature(Enum):
    """The value finishes the sentence "This method cannot do ..."."""

    UNKNOWN_ALPHA = "an unknown alpha"
    JUMPS_ABOVE_2D = "jumps in more than 2 dimensions"
    FORMULA_SIGMA = "a state-dependent σ"
    OTHER_DRIFT = "a drift given as a function, a fitted network or an added family"
    TIME = "an equation that depends on time"
    INITIAL = "a stated initial distribution"
    MEASUREMENT = "a measurement that changes the state"
    BATCH = "batch effects"
    OUTLIERS = "outliers"
    COUNTS = "a histogram"
    WALLS = "walls or a periodic coordinate"
    GROWTH = "growth"
    VARIATION = "a parameter that varies between particles"
    STATES = "unseen states"
    HIDDEN = "hidden coordinates"
    CONDITIONS = "several conditions in one fit"
    RANKING = "a score to rank models by"
