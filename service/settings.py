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
    """docs/deployment.md says what each one means."""

    model_config = SettingsConfigDict(env_prefix=PREFIX, frozen=True, hide_input_in_errors=True)

    # Each default is some tens of milliseconds of CPU work, below which launches and FFT plans
    # would eat the gain. A line's steps are small, so launches weigh most there.
    gpu_monte_carlo_work: NonNegativeFloat = 2e7
    gpu_path_integral_work: NonNegativeFloat = 1e8
    gpu_grid_work: NonNegativeFloat = 1e7
    gpu_pseudospectral_work: NonNegativeFloat = 2e9
    gpu_side_by_side_work: NonNegativeFloat = 2e7
    # A step of a roll-back costs the host about 200 µs, which a line of 16,000 nodes just repays.
    gpu_step_work: NonNegativeFloat = 2.2e5
    require_gpu: bool = False

    compiled_work: NonNegativeFloat = 5e3
    threads: PositiveInt = Field(default_factory=_cores)
    job_memory_mb: PositiveInt = 4096
    memory_mb: PositiveInt = Field(default_factory=_half_the_memory)

    small_jobs: PositiveInt = 4
    small_queue: NonNegativeInt = 256
    large_jobs: PositiveInt = 4
    large_queue: NonNegativeInt = 16
    drain_seconds: NonNegativeFloat = 30

    max_body_mb: PositiveInt = 64
    body_seconds: PositiveFloat = 60
    max_batch: PositiveInt = 100_000
    max_table: PositiveInt = 20_000_000
    api_keys: SecretStr | None = None
    key_jobs: PositiveInt = 16

    scheduler: str | None = None
    cluster_work: NonNegativeFloat = 1e9
    cluster_batch: PositiveInt = 256

    log_level: Literal["debug", "info", "warning", "error"] = "info"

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
