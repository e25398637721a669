"""What /v1/capabilities says: the methods, the term sheets, the devices and the limits."""

from __future__ import annotations

from typing import Any

from pathprice.pricing.instruments.library.sheets import NAMES, sheet_named
from pathprice.pricing.methods.table import METHODS
from pathprice.pricing.schema import limits
from pathprice.pricing.schema.result import VERSION
from pathprice.service.devices.hardware import Hardware
from pathprice.service.settings import Settings

_LIMITS = {
    "nesting": limits.MAX_NESTING,
    "assets": limits.MAX_ASSETS,
    "schedule_length": limits.MAX_SCHEDULE,
    "curve_points": limits.MAX_CURVE_POINTS,
    "years": limits.MAX_YEARS,
    "paths": limits.MAX_PATHS,
    "path_integral_nodes": limits.MAX_LINE_NODES,
    "grid_nodes": limits.MAX_GRID_NODES,
    "fourier_nodes": limits.MAX_FOURIER_NODES,
    "finite_difference_nodes": limits.MAX_DIFFERENCE_NODES,
    "pseudospectral_nodes": limits.MAX_SPECTRAL_NODES,
    "lattice_steps": limits.MAX_SCHEDULE,
    "observations": limits.MAX_OBSERVATIONS,
    "script_characters": limits.MAX_SCRIPT_LENGTH,
    "script_nesting": limits.MAX_SCRIPT_NESTING,
    "script_operations": limits.MAX_UNROLLED,
    "script_events": limits.MAX_EVENTS,
    "script_event_dates": limits.MAX_EVENT_DATES,
    "script_state": limits.MAX_STATE,
    "surface_side": limits.MAX_SURFACE_SIDE,
    "scenarios": limits.MAX_SCENARIOS,
    "scenario_prices": limits.MAX_SCENARIO_PRICES,
    "calibration_quotes": limits.MAX_QUOTES,
    "surface_quotes": limits.MAX_CHAIN_QUOTES,
    "density_quotes": limits.MAX_DENSITY_QUOTES,
    "time_limit": limits.MAX_TIME_LIMIT,
}


def capabilities(hardware: Hardware, settings: Settings) -> dict[str, Any]:
    gpu = hardware.gpu
    return {
        "version": VERSION,
        "methods": [
            {
                "type": method.name,
                "devices": ["cpu", "gpu"] if gpu and method.on_gpu else ["cpu"],
                "default_relative_tolerance": method.relative_tolerance,
                "prices": [
                    {
                        "model": model,
                        "instrument": product.partition(": ")[0],
                        "variant": product.partition(": ")[2] or None,
                        "condition": condition or None,
                    }
                    for model, products in method.products.items()
                    for product, condition in products.items()
                ],
            }
            for method in METHODS
        ],
        "term_sheets": {
            name: sheet_named(name).model_dump(exclude_defaults=True) for name in NAMES
        },
        "devices": {
            "cpu": {
                "name": (hardware.compiled or hardware.numpy).name,
                "threads": hardware.threads,
            },
            "gpu": {
                "available": gpu is not None,
                "count": len(hardware.gpus),
                "name": gpu.backend.name if gpu else None,
                "reason": hardware.why_no_gpu or None,
            },
            "cluster": {"workers": hardware.cluster.workers} if hardware.cluster else None,
        },
        "limits": {
            **_LIMITS,
            "batch_size": settings.max_batch,
            "table_rows": settings.max_table,
            "body_mb": settings.max_body_mb,
            "job_memory_mb": min(settings.job_memory_mb, settings.memory_mb),
            "key_jobs": settings.key_jobs if settings.keys else None,
        },
    }
