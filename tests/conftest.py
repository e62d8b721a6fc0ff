"""What every test shares. Being here, it also lets each test import `small_studies`."""

import gc
import os

import pytest

# The matrices are small, and idle BLAS threads only slow a busy machine.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# With pandas, pandapower and the solvers loaded, the collector's default pace takes much of a short test.
gc.set_threshold(50_000)


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture(autouse=True, scope="module")
def _own_cache(tmp_path_factory):
    """It ends with its file, so that the notebooks share one cache, whichever worker runs them."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield
