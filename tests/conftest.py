import pytest

from tests.server import running


@pytest.fixture(scope="session")
def server():
    """With the default settings."""
    with running() as server:
        yield server
