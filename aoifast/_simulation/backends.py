"""The builds of the kernel, and which one this machine runs."""

import os
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from importlib.util import find_spec

from aoifast import _kernels
from aoifast._model import checks

# Fastest first.
_MODULES = {"avx512": "_kernels_avx512", "avx2": "_kernels_avx2", "baseline": "_kernels"}


@dataclass(frozen=True)
class Backend:
    name: str
    width: int
    batch: type[_kernels.Batch]


@cache
def available() -> tuple[str, ...]:
    """The builds that are installed and that this machine can run, fastest first."""
    supported = {"baseline", *_kernels.cpu_features()}
    return tuple(
        name
        for name, module in _MODULES.items()
        if name in supported and find_spec(f"aoifast.{module}")
    )


def selected() -> Backend:
    """The fastest build, or the one that AOIFAST_SIMD names."""
    return _load(os.environ.get("AOIFAST_SIMD", "").strip().lower() or available()[0])


@cache
def _load(name: str) -> Backend:
    if name not in _MODULES:
        raise checks.unknown("AOIFAST_SIMD value", name, _MODULES)
    if name not in available():
        raise ValueError(
            f"AOIFAST_SIMD is {name!r}, which this machine cannot run: "
            f"choose from {', '.join(available())}"
        )
    module = import_module(f"aoifast.{_MODULES[name]}")
    return Backend(name, module.WIDTH, module.Batch)
