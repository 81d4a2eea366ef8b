import os
import tempfile

import pytest
from hypothesis import HealthCheck, settings

from jaxcensor.quick import OPTIONS

# Commands under test keep their compile cache out of the user's home.
os.environ.setdefault("JAXCENSOR_CACHE", os.path.join(tempfile.gettempdir(), "jaxcensor-test-cache"))
os.environ.setdefault("MPLBACKEND", "Agg")

# Most tests spend their time compiling, so XLA does not optimise unless a test asks for `optimised`.
UNOPTIMISED = [
    f'--{name}="{value}"' if " " in str(value) else f"--{name}={value}".lower() for name, value in OPTIONS.items()
]
os.environ["XLA_FLAGS"] = " ".join([os.environ.get("XLA_FLAGS", ""), *UNOPTIMISED]).strip()


@pytest.fixture
def optimised(monkeypatch):
    """Batches are compiled as they are for users."""
    from jaxcensor.engine.compiling import CPU

    defaults = {"xla_backend_optimization_level": 3, "xla_cpu_use_fusion_emitters": True}
    monkeypatch.setitem(CPU, "tiled", CPU["tiled"] | defaults)


settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
