import os
import shutil
import tempfile
from pathlib import Path

import pytest

# A fit holds BLAS to one thread, but tests also call the methods directly. Idle threads spin, and slow both workers.
os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"))

QUICKEST_LAST = ("result", "report", "forward", "model", "data")


def pytest_configure(config):
    """Parallel workers take one core each, and share what they compile. No run uses the user's own cache."""
    config.option.loadscopereorder = False  # it would put the files with few tests last, and those are the slow ones
    if "FOKKERFIT_CACHE" not in os.environ:
        os.environ["FOKKERFIT_CACHE"] = folder = tempfile.mkdtemp(prefix="fokkerfit-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
    if hasattr(config, "workerinput"):
        os.environ["PJRT_NPROC"] = "1"
        from fokkerfit._runtime import keep_compilations

        keep_compilations()


def pytest_collection_modifyitems(items):
    """Slow files go first, so that no worker is left alone with one at the end."""
    ranks = {folder: rank for rank, folder in enumerate(QUICKEST_LAST)}
    items.sort(key=lambda item: ranks.get(item.path.parent.name, -1))


@pytest.fixture(scope="session")
def measured():
    """The folder of public measured data sets, which are not part of the repository."""
    folder = Path(os.environ.get("FOKKERFIT_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the measured data sets are not at hand; set FOKKERFIT_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def recovers():
    def check(fit, truth, most=0.06):
        """Each estimate is near the truth, by errors that are small enough to mean something."""
        assert fit.verdict == "ok", str(fit)
        for name, true in truth.items():
            assert abs(fit.parameters[name].value - true) < 3.5 * fit.parameters[name].stderr < 3.5 * most, name

    return check


@pytest.fixture
def by_counting(monkeypatch):
    """Leave the snapshots' scatter out of the errors, so that their counting part can be tested under a misfit."""
    from fokkerfit._infer.estimate import Estimate

    monkeypatch.setattr(Estimate, "scatter", None)
