"""Fast batch simulation and exact analysis of Age of Information scheduling.

The names in `__all__` are the whole public interface. Each is imported on first use, so that
`import aoifast` and `aoifast --help` load neither NumPy nor Arrow.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

__version__ = "0.1.0"

_EXPORTS = {
    "_model.baselines": ("MaxAge", "MaxWeight", "RoundRobin", "Threshold", "Whittle"),
    "_model.errors": ("Infeasible",),
    "_model.index": ("IndexPolicy",),
    "_model.network": ("Network",),
    "_model.policies": ("DPP", "FoRP", "OFRP"),
    "_simulation.results": ("Estimate", "Run", "Summary"),
    "_simulation.simulate": ("simulate",),
    "_simulation.estimate": ("estimate",),
    "_simulation.trace": ("Trace",),
    "_exact.analysis": ("Analysis", "analyze"),
    "_exact.bounds": ("lower_bound", "optimal_cost"),
    "_exact.chain": ("transition_matrix",),
    "_exact.optimize": ("optimize",),
    "_plots.plot": ("plot",),
    "_sweeps.results": ("load",),
    "_sweeps.runner": ("sweep",),
}
_MODULE_OF = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_MODULE_OF)

if not _TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'aoifast' has no attribute {name!r}")
        value = globals()[name] = getattr(_import_module(f"aoifast.{_MODULE_OF[name]}"), name)
        return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
