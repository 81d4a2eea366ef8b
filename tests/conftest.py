import gc
import os
import tempfile

import pytest
from hypothesis import HealthCheck, settings

# Workers, commands and notebooks share one compile cache, which lasts for the run.
if "PYTEST_XDIST_WORKER" not in os.environ:
    CACHE = tempfile.TemporaryDirectory()
    os.environ["JAXCENSOR_CACHE"] = CACHE.name
os.environ.setdefault("MPLBACKEND", "Agg")
# Tracing makes millions of small objects, and Python's default would walk them all again and again.
gc.set_threshold(50_000)

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def always_compiled(monkeypatch):
    """For tests of what XLA makes, whose work is small enough for NumPy."""
    monkeypatch.setenv("JAXCENSOR_COMPILE", "always")
