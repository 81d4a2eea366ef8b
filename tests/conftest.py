import os
import tempfile

from hypothesis import HealthCheck, settings

# Commands under test keep their compile cache out of the user's home.
os.environ.setdefault("JAXCENSOR_CACHE", os.path.join(tempfile.gettempdir(), "jaxcensor-test-cache"))
os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
