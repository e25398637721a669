"""Settings, read from PATHPRICE_* environment variables."""

from __future__ import annotations

import os

from pydantic import Field, NonNegativeFloat, PositiveInt
from pydantic_settings import BaseSettings, SettingsConfigDict

PREFIX = "PATHPRICE_"


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix=PREFIX, frozen=True)

    # Each default is some tens of milliseconds of CPU work, below which launches and FFT plans
    # would eat the gain. A line's steps are small, so launches weigh most there.
    gpu_monte_carlo_work: NonNegativeFloat = 2e7
    gpu_path_integral_work: NonNegativeFloat = 1e8
    gpu_grid_work: NonNegativeFloat = 1e7
    gpu_pseudospectral_work: NonNegativeFloat = 2e9

    compiled_work: NonNegativeFloat = 5e3
    threads: PositiveInt = Field(default_factory=_cores)
    job_memory_mb: PositiveInt = 4096
    max_body_mb: PositiveInt = 64
    max_batch: PositiveInt = 100_000

    def gpu_threshold(self, kind: str) -> float:
        return float(getattr(self, f"gpu_{kind}_work"))
