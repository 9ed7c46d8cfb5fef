"""The costs of a study's policies side by side, with their gaps to the lower bound."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow.compute as pc

from aoifast._model.arrays import Bools, Floats, Ints
from aoifast._sweeps import parameters, parts
from aoifast._sweeps.folder import Folder
from aoifast._sweeps.grid import Block, Grid, find, length, summed_hashes, windows


@dataclass(frozen=True, eq=False)
class Series:
    """One policy's results, with an entry for every row of its block, saved or not.

    `gap` is cost / bound − 1 where the limits are met, and NaN anywhere else.
    """

    block: Block
    saved: Bools
    infeasible: Bools
    over_limits: Bools
    starting: Bools
    unconverged: Bools
    cost: Floats
    halfwidth: Floats
    gap: Floats

    @property
    def label(self) -> str:
        entry = self.block.entry
        options = [f"{name}={value}" for name, value in entry.own.items()]
        options += ["simulated"] if entry.simulate else []
        return f"{entry.name} ({', '.join(options)})" if options else entry.name

    def overview(self) -> dict[str, Any]:
        costs = self.cost[self.saved & ~self.infeasible]
        gaps = self.gap[~np.isnan(self.gap)]
        return {
            "policy": self.label,
            "rows": int(self.saved.sum()),
            "infeasible": int(self.infeasible.sum()),
            "min_cost": float(costs.min()) if len(costs) else None,
            "max_cost": float(costs.max()) if len(costs) else None,
            "mean_gap": float(gaps.mean()) if len(gaps) else None,
            "max_gap": float(gaps.max()) if len(gaps) else None,
        }


def compare(grid: Grid, folder: Folder) -> list[Series]:
    names = ["status", "limits_met", "converged", "cost", "cost_halfwidth"]
    inventory = parts.scan(folder, names)
    table, order = inventory.table(), np.argsort(inventory.ids())
    flags = {
        "saved": pc.is_valid(table["status"]),
        "infeasible": pc.equal(table["status"], "infeasible"),
        "over_limits": pc.invert(table["limits_met"].fill_null(True)),
        "starting": pc.is_null(table["limits_met"]),
        "unconverged": pc.invert(table["converged"].fill_null(True)),
    }
    # The extra entry is what place -1, a row not saved, picks.
    columns = {name: np.append(flag.to_numpy(), False) for name, flag in flags.items()}
    columns["cost"] = np.append(table["cost"].to_numpy(), np.nan)
    columns["halfwidth"] = np.append(table["cost_halfwidth"].to_numpy(), np.nan)
    ids, order = inventory.ids()[order], np.append(order, -1)
    series = []
    for block in grid.blocks:
        places = order[np.concatenate([find(block.ids(r), ids) for r in windows(block.size)])]
        picked = {name: column[places] for name, column in columns.items()}
        series.append(Series(block, **picked, gap=np.full(block.size, np.nan)))
    for bound in (each for each in series if each.block.entry.name == "bound"):
        _fill_gaps([each for each in series if each is not bound], bound)
    return series


def _network_keys(block: Block) -> Ints:
    names = [name for name in parameters.NETWORK if name in block.values]
    by_window = (block.columns(rows) for rows in windows(block.size))
    keys = [summed_hashes(columns[name] for name in names) for columns in by_window]
    return np.concatenate(keys).view(np.int64)


def _fill_gaps(series: list[Series], bound: Series) -> None:
    keys = _network_keys(bound.block)
    order = np.argsort(keys)
    for each in series:
        floor = bound.cost[order[find(_network_keys(each.block), keys[order])]]
        comparable = (floor > 0) & ~each.over_limits & ~each.starting
        each.gap[comparable] = each.cost[comparable] / floor[comparable] - 1


def _used_dimensions(grid: Grid) -> list[dict[str, Any]]:
    used = {name for block in grid.blocks for name in block.values}
    dimensions = [{name: values} for name, values in grid.study.axes.items() if name in used]
    points = {name: values for name, values in grid.study.points.items() if name in used}
    return [points, *dimensions] if points else dimensions


def point_count(grid: Grid) -> int:
    """The number of lines that `by_point` gives."""
    return math.prod(map(length, _used_dimensions(grid)))


def by_point(grid: Grid) -> Iterator[tuple[dict[str, Any], list[int]]]:
    """Each combination of the swept values, with its row in every block. For small studies."""
    dimensions = _used_dimensions(grid)
    lookups = []
    for block in grid.blocks:
        names = [
            n for each in dimensions for n in each if n in block.values.keys() - block.entry.own
        ]
        points = map(block.point, range(block.size))
        lookups.append((names, {repr([p[n] for n in names]): row for row, p in enumerate(points)}))
    for picks in itertools.product(*(range(length(each)) for each in dimensions)):
        point = {
            n: each[n][pick] for each, pick in zip(dimensions, picks, strict=True) for n in each
        }
        yield point, [rows[repr([point[name] for name in names])] for names, rows in lookups]
