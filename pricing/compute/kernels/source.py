"""Reads the shared headers, to compile them for a GPU.

The headers include nothing, as NVRTC has no standard library. They are written against `Lanes`,
which each back end defines first: one path on a GPU thread, or a vector of paths on a CPU core.
"""

from importlib.resources import files

_COMMON = ("job.h", "samplers.h", "products.h")
_OWN = {
    "SteppedPath": ("process.h", "stepped_path.h"),
    "Policy": ("policy.h",),
    "Note": ("note.h",),
    "LocalNote": ("note.h",),
}


def shared_source(product: str = "") -> str:
    """Joins the headers into one text.

    CuPy's disk cache would not notice an edit to an included file.
    """
    names = (*_COMMON, *_OWN.get(product, ()))
    return "\n".join(map(header, names))


def header(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")
