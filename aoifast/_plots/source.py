"""Finding a sweep's axes in its rows, whether they come from a folder, a table or a dataset."""

import os
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from aoifast._model import checks
from aoifast._model.arrays import Bools
from aoifast._plots.rows import UNUSED, Axis, Rows, floats
from aoifast._sweeps import parameters
from aoifast._sweeps.folder import Folder
from aoifast._sweeps.grid import Grid
from aoifast._sweeps.results import load
from aoifast._sweeps.schema import SCHEMA

_REQUIRED = ("policy", "status", "limits_met")
FLAGS = ("method", "status", "optimized", "limits_met", "converged")
_WORDS = {"simulation": "simulated", "estimate": "estimated"}


class Variant(NamedTuple):
    """A policy. `detail` tells it from its twins, such as the same policy simulated."""

    name: str
    detail: str


class Source(NamedTuple):
    rows: Rows
    title: str | None
    notes: list[str]


def read(source: Any, quantities: Iterable[str]) -> Source:
    """The rows, with only the columns that a figure of `quantities` needs."""
    wanted = {"policy", *FLAGS, *parameters.PARAMETERS}
    wanted |= {name + suffix for name in quantities for suffix in ("", "_halfwidth")}
    names = [name for name in SCHEMA.names if name.removesuffix("_by_user") in wanted]
    title, notes = None, []
    if isinstance(source, str | os.PathLike):
        table, study = load(source, names), Folder(source).study()
        title = study.title
        if (size := Grid(study).size) > len(table):
            notes.append(f"incomplete: {len(table):,} of {size:,} rows")
    elif isinstance(source, pa.Table):
        table = source
    elif hasattr(source, "to_table") and hasattr(source, "schema"):
        table = source.to_table(columns=[name for name in names if name in source.schema.names])
    else:
        raise ValueError(
            "source must be a results folder, a pyarrow Table or dataset, or a Run, Estimate or "
            f"Analysis, not a {type(source).__name__}"
        )
    if missing := [name for name in _REQUIRED if name not in table.column_names]:
        raise ValueError(
            f"the table lacks {', '.join(missing)}: a figure needs {', '.join(_REQUIRED)} as a "
            "sweep writes them"
        )
    if len(table) == 0:
        raise ValueError("there are no rows to plot")
    return Source(Rows(table, np.arange(len(table)), _axes(table)), title, notes)


def _axes(table: pa.Table) -> dict[str, Axis]:
    axes = {"policy": _policies(table)}
    for name in parameters.PARAMETERS:
        if name in table.column_names:
            axes[name] = _parameter(table, name)
    return axes


def encoded(column: pa.Array | pa.ChunkedArray) -> Axis:
    levels = pc.unique(column).drop_null().sort()
    codes = pc.index_in(column, value_set=levels).fill_null(UNUSED)
    return Axis(levels.to_pylist(), codes.to_numpy().astype(np.int64))


def _equals(table: pa.Table, name: str, value: object) -> Bools:
    if name not in table.column_names:
        return np.zeros(len(table), np.bool_)
    return np.asarray(pc.equal(table[name], value).fill_null(False).to_numpy())


def _parameter(table: pa.Table, name: str) -> Axis:
    axis = encoded(table[name])
    levels, codes = [*axis.levels], axis.codes
    # Some columns are parameters of one row and results of another.
    results = np.zeros(len(table), np.bool_)
    if name in parameters.PROBABILITIES:
        results = ~_equals(table, "optimized", False)
    elif name in ("slots", "warmup", "replications"):
        results = _equals(table, "method", "estimate")
    if f"{name}_by_user" in table.column_names:
        lists = table[f"{name}_by_user"]
        lengths = pc.list_value_length(lists).fill_null(0).to_numpy()
        unequal = (codes == UNUSED) & (lengths > 0) & ~results
        for length in np.unique(lengths[unequal]).tolist():
            picked = unequal & (lengths == length)
            each = floats(pc.list_flatten(lists.filter(picked))).reshape(-1, length)
            distinct, places = np.unique(each, axis=0, return_inverse=True)
            codes[picked] = len(levels) + places.ravel()
            levels += map(tuple, distinct.tolist())
    return Axis(levels, np.where(results, UNUSED, codes))


def _policies(table: pa.Table) -> Axis:
    """Policies in the order in which they first appear."""
    traits = {
        n: encoded(table[n]) for n in ("policy", "method", "optimized") if n in table.schema.names
    }
    if "step" in table.column_names:
        traits["step"] = encoded(pc.is_valid(table["step"]))
    rows = Rows(table, np.arange(len(table)), traits)
    labels = rows.labels(traits)
    firsts = np.unique(labels, return_index=True)[1]
    kinds = [{n: rows.take(np.array([row])).level(n) for n in traits} for row in np.sort(firsts)]
    levels = [Variant(kind["policy"], _detail(kind, kinds)) for kind in kinds]
    return Axis(levels, np.argsort(np.argsort(firsts))[labels])


def _detail(kind: dict[str, Any], kinds: Sequence[dict[str, Any]]) -> str:
    twins = [other for other in kinds if other["policy"] == kind["policy"]]
    words = {
        "method": _WORDS.get(kind.get("method", ""), "exact"),
        "optimized": "optimised" if kind.get("optimized") else "fixed",
        "step": "on a grid" if kind.get("step") else "",
    }
    differing = [name for name in words if len({twin.get(name) for twin in twins}) > 1]
    return ", ".join(filter(None, (words[name] for name in differing)))


def quantity_names() -> list[str]:
    """The columns that hold one number a row."""
    numeric = (f.name for f in SCHEMA if f.type in (pa.float64(), pa.int64()))
    return [name for name in numeric if name != "row_id"]


def spelled(role: str, name: object, known: Iterable[str]) -> str:
    """The known name that `name` spells. A study's aliases do not apply: `age` is a result here."""
    by_lower = {option.lower(): option for option in known}
    text = name.strip().replace("-", "_").lower() if isinstance(name, str) else ""
    if text.removesuffix("_by_user") not in by_lower:
        raise checks.unknown(role, name, by_lower.values())
    return by_lower[text.removesuffix("_by_user")]
