import os

import pytest
from hypothesis import HealthCheck, settings

# Tests already run in parallel, so BLAS threads would only fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def with_the_kernel(monkeypatch):
    """Tests that name no backend are about the kernel, whichever of them comes first."""
    monkeypatch.setattr("nagmimo.backends.OF_THIS_PROCESS.share_left", 0)
