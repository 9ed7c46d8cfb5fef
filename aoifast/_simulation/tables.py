"""Priority tables in the form that the kernel looks up."""

from collections.abc import Sequence
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from aoifast._model.arrays import Ints
from aoifast._model.index import Priorities


@dataclass(frozen=True, eq=False)
class Table:
    """A user's entry is `entries[start + age * stride + min(wait, last_column)]`.

    An entry is the rank of the user's better action, negated for a resend; 0 does not send.
    `layout` holds start, stride and last_column on its last axis.
    """

    entries: NDArray[np.float32]
    layout: Ints


_RANKED: WeakKeyDictionary[Priorities, Table] = WeakKeyDictionary()


def ranked(priorities: Priorities) -> Table:
    """Ranks order the actions exactly as float64 priorities do, ties included, in float32."""
    if priorities not in _RANKED:
        rows, cap, waits = priorities.resend.shape
        cached = np.arange(1, waits + 1) < np.arange(1, cap + 1)[:, np.newaxis]
        # The last column stands for all longer waits, at which nothing is resent.
        resend = np.zeros((rows, cap, waits + 1))
        resend[:, :, :waits] = np.where(cached, priorities.resend, 0.0)
        sample = np.maximum(priorities.sample, 0.0)[:, :, np.newaxis]
        best = np.maximum(sample, resend)
        rank = np.searchsorted(np.unique(np.append(best, 0.0)), best)
        entries = np.where(resend > sample, -rank, rank).astype(np.float32).ravel()
        width = waits + 1
        layout = [(row * cap * width - width - 1, width, width) for row in range(rows)]
        _RANKED[priorities] = Table(entries, np.array(layout))
    return _RANKED[priorities]


def longest_waiting(users: int) -> Table:
    """Round robin: the user that sampled longest ago samples, and the first wins a tie."""
    return Table(np.arange(users + 1, dtype=np.float32), np.array([(0, 0, users)]))


def joined(tables: Sequence[Table], users: int) -> Table:
    """One table for many points, after the zero entry that spare lanes read."""
    parts = [np.zeros(1, np.float32)]
    starts: dict[Table, int] = {}
    size = 1
    layout = np.empty((len(tables), users, 3), np.int64)
    for point, table in enumerate(tables):
        if table not in starts:
            starts[table] = size
            size += len(table.entries)
            parts.append(table.entries)
        layout[point] = table.layout + np.array([starts[table], 0, 0])
    return Table(np.concatenate(parts), layout)
