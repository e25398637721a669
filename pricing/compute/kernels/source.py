"""Reads the shared headers, to compile them for a GPU.

The headers include nothing, as NVRTC has no standard library. They are written against `Lanes`,
which each back end defines first: one path on a GPU thread, or a vector of paths on a CPU core.
"""

from importlib.resources import files

HEADERS = (
    "job.h",
    "samplers.h",
    "instructions.h",
    "process.h",
    "leaps.h",
    "interpreter.h",
    "adjoint.h",
)


def shared_source() -> str:
    """Joins the headers into one text.

    CuPy's disk cache would not notice an edit to an included file.
    """
    return "\n".join(map(header, HEADERS))


def header(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")
