"""Settings shared by all the tests."""

import os

from hypothesis import HealthCheck, settings

# The same examples on every run, so that a failure can always be repeated.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

os.environ["MPLBACKEND"] = "Agg"


def pytest_configure(config):
    config.addinivalue_line("markers", "long: scripts/test leaves it out unless asked; CI runs it")
