"""The table of population sizes."""

import numpy as np
import pytest

import fokkerfit as ff
from fokkerfit._model.population.sizes import Sizes

TIMES = np.array([0.0, 2.0])
TABLE = "Strain,dose,time,size\nwt,1.0,2,40\nwt,1.0,0,10\nwt,5,0,11\nwt,5,2,12\nko,1.0,0,13\nko,1.0,2,14\n"


def test_each_condition_gets_its_own_sizes(write):
    sizes = Sizes.of(write(TABLE), None)
    for strain, dose, expected in [("wt", "1", [10, 40]), ("wt", "5", [11, 12]), ("ko", "1.0", [13, 14])]:
        logarithms, _ = sizes.of_condition({"strain": strain, "dose": dose}).at(TIMES)
        np.testing.assert_allclose(np.exp(logarithms), expected)


@pytest.mark.parametrize(
    "condition, message",
    [
        ({"medium": "rich"}, "no column 'medium'.*every condition"),
        ({"strain": "ko", "dose": "5"}, "no row for strain=ko, dose=5"),
        ({"strain": "wt"}, "time 0 twice"),
        ({}, "time 0 twice"),
    ],
)
def test_sizes_are_never_shared_or_mixed(write, condition, message):
    with pytest.raises(ff.InputError, match=message):
        Sizes.of(write(TABLE), None).of_condition(condition).at(TIMES)
