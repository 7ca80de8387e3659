import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def measured():
    """The folder of public measured data sets, which are not part of the repository."""
    folder = Path(os.environ.get("FOKKERFIT_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the measured data sets are not at hand; set FOKKERFIT_DATA to their folder")
    return folder
