"""The checks have teeth: each bug planted here is caught, and its GPU is not used."""

import numpy as np
import pytest

from pathprice.gpu_engines import programs
from pathprice.gpu_engines.device import Gpu
from pathprice.gpu_engines.launcher import Launcher
from pathprice.pricing.compute.deadline import NEVER
from pathprice.service.devices.hardware import Hardware
from pathprice.service.settings import Settings
from tests.helpers import every


def why_refused():
    hardware = Hardware(Settings(threads=1))
    assert hardware.gpu is None
    return hardware.why_no_gpu


@pytest.mark.parametrize(
    "bug",
    every(
        5,
        [
            ("\n    __syncthreads();\n", "\n", "monte_carlo"),
            ("(first + i) / GROUPS", "unsigned(first + i) / GROUPS", "monte_carlo"),
            ("round < 10", "round < 9", "pseudo"),
            ("r[i.b], r[i.c]); break", "r[i.c], r[i.b]); break", "script"),
            ("leap.first + next)", "leap.first)", "autocallable"),
            ("(before + v) * stride.own", "(before + before) * stride.own", "svjj"),
            ("k % 2 ? -1 : 1", "1", "dual"),
            ("k += L::TEAM", "k += 2 * L::TEAM", "dual"),
            ("floor(position) + BEFORE", "floor(position) + AFTER", "path_integral"),
            ("exponent += 2 * covariance", "exponent += covariance", "grid"),
            ("offset <= AFTER; ++offset", "offset < AFTER; ++offset", "bermudan"),
            ("- weight * tape.inverse(a)[b]", "", "adjoint"),
            ("weight * densities[i]", "densities[i]", "adjoint"),
            ("node - lower", "node + 1 - lower", "path_integral"),
        ],
    ),
    ids=lambda bug: bug[0].strip(),
)
def test_a_bug_in_a_kernel(install, bug):
    right, wrong, where = bug
    assert any(right in program.source for program in programs.all_programs())
    install(edit_source=lambda source: source.replace(right, wrong))
    reason = why_refused()
    assert "failed its self-test" in reason
    assert where in reason


@pytest.mark.parametrize(
    ("kernel", "spoil", "said"),
    [
        ("cut", lambda a: (*a[:2], a[3], a[2], a[4]), "differs from NumPy"),
        ("cut", lambda a: a[:-1], "takes 5 arguments"),
        ("add_blocks", lambda a: (a[0], a[1] - 1, a[2]), "differs from NumPy"),
        ("add_blocks", lambda a: (a[0], float(a[1]), a[2]), "needs int32"),
        ("add_blocks", lambda a: (a[0], a[1], np.empty(256)), "was given a ndarray"),
        ("add_blocks", lambda a: (a[0][:, ::2], *a[1:]), "needs Pointer"),
    ],
)
def test_a_bug_in_a_launchs_arguments(install, monkeypatch, kernel, spoil, said):
    install()
    launch = Launcher.launch

    def spoiled(self, name, blocks, *arguments, **options):
        own = spoil(arguments) if name == kernel else arguments
        launch(self, name, blocks, *own, **options)

    monkeypatch.setattr(Launcher, "launch", spoiled)
    assert said in why_refused()


def test_a_bug_in_the_launchers_own_table(install, monkeypatch):
    install()
    kernels = programs.step_program().kernels
    monkeypatch.setitem(kernels, "cut", (*kernels["cut"][:-1], np.dtype(np.float32)))
    assert "a GPU would read garbage" in why_refused()


@pytest.mark.parametrize(
    "misuse",
    [
        lambda xp: xp.zeros(4) + np.zeros(4),
        lambda xp: np.asarray(xp.zeros(4)),
        lambda xp: xp.exp([1.0]),
        lambda xp: xp.fft.rfftn(xp.zeros(4), workers=2),
        lambda xp: xp.einsum,
    ],
)
def test_the_double_refuses_what_a_gpu_node_would(install, misuse):
    install()
    gpu = Gpu()
    with pytest.raises((TypeError, AttributeError)):
        gpu.run(lambda backend: misuse(backend.xp), NEVER)
    gpu.close()
