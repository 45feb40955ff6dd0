import os
from pathlib import Path

# Test workers run side by side, so each gets one BLAS thread. This must precede the import of numpy.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, max_examples=40, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of reference data and peers' results, whose licences keep it out of the repository."""
    if not (SHARED / "reference").is_dir():
        pytest.skip("the reference data are not in ../shared")
    return SHARED
