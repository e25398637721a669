"""Settings, read from PATHPRICE_* environment variables."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path
from typing import Literal

from pydantic import (
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    SecretStr,
    field_validator,
)
from pydantic_settings import BaseSettings, SettingsConfigDict

PREFIX = "PATHPRICE_"
SHORTEST_KEY = 16
_MEMORY_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _half_the_memory() -> int:
    """Gives half of the container's memory, or else of the machine's, in MB."""
    sizes = []
    with suppress(AttributeError, ValueError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for limit in _MEMORY_LIMITS:
        with suppress(OSError, ValueError):
            sizes.append(int(Path(limit).read_text()))
    return min(sizes, default=2**33) >> 21


class Settings(BaseSettings):
    """Holds a node's settings. The table in docs/deployment.md is written from this class."""

    model_config = SettingsConfigDict(
        env_prefix=PREFIX, frozen=True, hide_input_in_errors=True, use_attribute_docstrings=True
    )

    # Each default is some tens of milliseconds of CPU work, below which launches and FFT plans
    # would eat the gain. A line's steps are small, so launches weigh most there.
    gpu_monte_carlo_work: NonNegativeFloat = 2e7
    """A simulation goes to the GPU from this many path-steps."""
    gpu_path_integral_work: NonNegativeFloat = 1e8
    """A path integral goes to the GPU when nodes · log₂ nodes · steps reaches this."""
    gpu_grid_work: NonNegativeFloat = 1e7
    """The same holds for a grid on several assets."""
    gpu_pseudospectral_work: NonNegativeFloat = 2e9
    """A collocation goes to the GPU from this many floating-point operations."""
    gpu_side_by_side_work: NonNegativeFloat = 2e7
    """A group of small trades goes to the GPU from this cost, in nanoseconds of one core."""
    # A roll-back's step cost the host 200 µs through CuPy's FFT functions, which a line of 16,000
    # nodes just repays. Calling the plans costs less, but by how much has not been measured.
    gpu_step_work: NonNegativeFloat = 2.2e5
    """A roll-back also needs this nodes · log₂ nodes in each step, or its own threshold if less."""
    require_gpu: bool = False
    """If true, a node without a working GPU is not ready."""

    compiled_work: NonNegativeFloat = 5e3
    """Work on the CPU uses the compiled extension from this size, in the measures above."""
    threads: PositiveInt = Field(default_factory=_cores)
    """One job on the CPU has this many threads. Set it in a container with a CPU quota."""
    job_memory_mb: PositiveInt = 4096
    """One job may take this much memory on the CPU. Refinement stops there."""
    memory_mb: PositiveInt = Field(default_factory=_half_the_memory)
    """All jobs together may take this much memory."""

    small_jobs: PositiveInt = 4
    """This many small calls run at once."""
    small_queue: NonNegativeInt = 256
    """This many small calls may wait."""
    large_jobs: PositiveInt = 4
    """This many large calls run at once. Raise it on a node with many GPUs or a cluster."""
    large_queue: NonNegativeInt = 16
    """This many large calls may wait."""
    drain_seconds: NonNegativeFloat = 30
    """Calls may go on for this long after SIGTERM."""

    max_body_mb: PositiveInt = 64
    """A request's body may be this large, whether or not it is chunked."""
    body_seconds: PositiveFloat = 60
    """A body may take this long to arrive."""
    max_batch: PositiveInt = 100_000
    """A batch may have this many requests, and an uploaded book this many rows."""
    max_table: PositiveInt = 20_000_000
    """A table may have this many rows."""
    api_keys: SecretStr | None = None
    """These are the keys, with commas between them. Each has 16 characters or more."""
    key_jobs: PositiveInt = 16
    """One key may have this many calls running or waiting."""

    scheduler: str | None = None
    """This is a Dask scheduler's address. It needs the `cluster` extra."""
    cluster_work: NonNegativeFloat = 1e9
    """A simulation goes to the cluster from this many path-steps."""
    cluster_batch: PositiveInt = 256
    """A batch goes to the cluster from this many items that are not closed forms."""

    log_level: Literal["debug", "info", "warning", "error"] = "info"
    """This is `debug`, `info`, `warning` or `error`."""

    @field_validator("api_keys")
    @classmethod
    def _usable_keys(cls, keys: SecretStr | None) -> SecretStr | None:
        """Checks the keys.

        An empty setting is refused too, as that is how a missing secret looks.
        """
        for key in _split(keys):
            if len(key) < SHORTEST_KEY or not (key.isascii() and key.isprintable()):
                raise ValueError(
                    f"should be keys of {SHORTEST_KEY} or more ASCII characters, with commas "
                    "between them; unset it to serve without keys"
                )
        return keys

    @field_validator("scheduler")
    @classmethod
    def _an_address(cls, address: str | None) -> str | None:
        if address and not address.startswith(("tcp://", "tls://")):
            raise ValueError("should be an address such as tcp://127.0.0.1:8786")
        return address or None

    @property
    def keys(self) -> list[str]:
        return _split(self.api_keys)

    def gpu_threshold(self, kind: str) -> float:
        return float(getattr(self, f"gpu_{kind}_work"))


def _split(keys: SecretStr | None) -> list[str]:
    return [] if keys is None else [key.strip() for key in keys.get_secret_value().split(",")]
