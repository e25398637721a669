import sys

import pytest

from tests.gpu_engines.double import CupyDouble


@pytest.fixture
def install(monkeypatch):
    """Puts a double in CuPy's place."""

    def install(**options):
        double = CupyDouble(**options)
        for name, module in double.modules.items():
            monkeypatch.setitem(sys.modules, name, module)
        return double

    return install


@pytest.fixture(params=["double", pytest.param("real", marks=pytest.mark.gpu)])
def cupy(request, install):
    """The double, and then real CuPy if there is a device."""
    if request.param == "double":
        return install()
    real = pytest.importorskip("cupy")
    if not real.is_available():
        pytest.skip("no CUDA device")
    return real
