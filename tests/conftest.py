import pytest
from hypothesis import HealthCheck, Phase, settings

from tests.server import running

_COMMON = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=12, derandomize=True, **_COMMON)
settings.register_profile("long", max_examples=400, phases=[Phase.generate], **_COMMON)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def server():
    """With the default settings."""
    with running() as server:
        yield server
