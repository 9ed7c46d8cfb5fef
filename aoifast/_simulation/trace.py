"""Runs recorded slot by slot."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from aoifast._model.arrays import Bools, Floats
from aoifast._model.errors import TooLarge
from aoifast._simulation.lanes import Lanes

MAX_TRACE_ENTRIES = 50_000_000
_ENTRIES_PER_CALL = 2**17


@dataclass(frozen=True, eq=False, repr=False)
class Trace:
    """Each counted slot's action and the state after it, shape (replications, slots, users).

    Attributes
    ----------
    action
        `Trace.IDLE`, `Trace.SAMPLE` or `Trace.RESEND`.
    delivered
        Whether the user's packet arrived.
    age
        The slot's age.
    wait
        How long the cached packet has waited; 0 for an empty cache.
    queue
        The virtual queue under DPP; otherwise None.
    """

    IDLE: ClassVar[int] = 0
    SAMPLE: ClassVar[int] = 1
    RESEND: ClassVar[int] = 2

    action: NDArray[np.int8]
    delivered: Bools
    age: NDArray[np.int32]
    wait: NDArray[np.int32]
    queue: Floats | None

    def __repr__(self) -> str:
        return "Trace(replications={}, slots={}, users={})".format(*self.age.shape)


def check_trace_size(replications: int, slots: int, users: int) -> None:
    if replications * slots * users > MAX_TRACE_ENTRIES:
        raise TooLarge(
            f"a trace needs replications × slots × users of at most {MAX_TRACE_ENTRIES:,}, not "
            f"{replications:,} × {slots:,} × {users:,}: trace fewer slots, after a warmup"
        )


def record(lanes: Lanes, slots: int, has_queue: bool) -> Trace:
    """Play `slots` more slots and keep them all."""
    shape = (lanes.batch.runs, slots, lanes.batch.users)
    counts = np.empty((3, *shape), np.int8)
    age, wait, queue = np.empty(shape, np.int32), np.empty(shape, np.int32), np.empty(shape)
    step = max(_ENTRIES_PER_CALL // (shape[0] * shape[2]), 1)
    for start in range(0, slots, step):
        part = np.s_[..., start : start + step, :]
        lanes.batch.trace(counts[part], age[part], wait[part], queue[part])
    sent, sampled, delivered = counts
    action = np.where(sampled, np.int8(Trace.SAMPLE), sent * np.int8(Trace.RESEND))
    return Trace(action, delivered.astype(bool), age, wait, queue if has_queue else None)
