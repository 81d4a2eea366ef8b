import os
import tempfile

import pytest
from hypothesis import HealthCheck, settings

# Workers, commands and notebooks share one compile cache, which lasts for the run.
if "PYTEST_XDIST_WORKER" not in os.environ:
    CACHE = tempfile.TemporaryDirectory()
    os.environ["JAXCENSOR_CACHE"] = os.environ["JAX_COMPILATION_CACHE_DIR"] = CACHE.name
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.3"
os.environ.setdefault("MPLBACKEND", "Agg")

# Most tests spend their time compiling, so XLA does not optimise unless a test asks for `optimised`.
os.environ["XLA_FLAGS"] = "--xla_backend_optimization_level=0"


@pytest.fixture
def optimised(monkeypatch):
    """Batches are compiled as they are for users."""
    from jaxcensor.numerics.xla import CPU

    monkeypatch.setitem(CPU, "tiled", CPU["tiled"] | {"xla_backend_optimization_level": 3})


settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
