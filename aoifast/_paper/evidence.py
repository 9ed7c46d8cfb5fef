"""The studies' rows as curves."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from aoifast._model.network import PER_USER_FIELDS, Network
from aoifast._paper.curves import Curve

Row = dict[str, Any]


@dataclass(frozen=True)
class Results:
    """A study's rows along the axis `x`.

    A row has a standard error for its cost alone. `singles` holds DPP at the same points as lone
    replications from many seeds, whose scatter gives the error of any other quantity.
    """

    x: str
    rows: list[Row]
    singles: list[Row]

    @classmethod
    def of(cls, x: str, rows: pa.Table, singles: pa.Table | None) -> "Results":
        return cls(x, rows.to_pylist(), [] if singles is None else singles.to_pylist())

    def at(self, **values: float) -> "Results":
        rows, singles = (
            [row for row in each if all(row[name] == values[name] for name in values)]
            for each in (self.rows, self.singles)
        )
        return Results(self.x, rows, singles)

    def curve(self, policy: str, column: str = "cost", *indices: int) -> Curve:
        """A column of one policy. `indices` reach into a list: the user, and then the age."""
        points = [
            (self._x(row), *self._measured(row, column, indices))
            for row in self.rows
            if row["policy"] == policy
        ]
        return Curve(*np.array(sorted(points)).T)

    def networks(self, policy: str) -> list[Network]:
        """Those on which the policy meets the limits."""
        rows = (row for row in self.rows if row["policy"] == policy and row["limits_met"])
        return [
            Network(age_cap=row["age_cap"], **{n: row[f"{n}_by_user"] for n in PER_USER_FIELDS})
            for row in rows
        ]

    def _x(self, row: Row) -> float:
        """Where users differ, the last one's value is swept."""
        return float(row.get(f"{self.x}_by_user", [row[self.x]])[-1])

    def _measured(self, row: Row, column: str, indices: tuple[int, ...]) -> tuple[float, float]:
        if not row["limits_met"]:
            return np.nan, np.nan
        value = _entry(row, column, indices)
        if column == "cost" or row["method"] == "exact":
            return value, row["cost_se"]
        twins = [_entry(s, column, indices) for s in self.singles if self._x(s) == self._x(row)]
        return value, float(np.std(twins, ddof=1) / np.sqrt(row["replications"]))


def _entry(row: Row, column: str, indices: tuple[int, ...]) -> float:
    value = row[column]
    for index in indices:
        value = value[index]
    return float(value)


Evidence = Mapping[str, Results]
