import gc
import os
import signal

# Set before NumPy loads, and inherited by workers and scripts. BLAS threads only slow down
# matrices of this size, and test workers fill the cores already.
for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
    os.environ.setdefault(variable, "1")
if "PYTEST_XDIST_WORKER" in os.environ:
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # fermimps' own threads follow this one

import numpy as np  # noqa: E402
import pytest  # noqa: E402
from hypothesis import HealthCheck, settings  # noqa: E402

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=80,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()  # Later collections of garbage need not search all that has been imported.


@pytest.fixture(autouse=True)
def working_ctrl_c():
    # A shell starts background jobs with Ctrl-C ignored.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.fixture
def rng():
    return np.random.default_rng(2510)


@pytest.fixture(params=[float, complex], ids=["real", "complex"])
def dtype(request):
    return request.param
