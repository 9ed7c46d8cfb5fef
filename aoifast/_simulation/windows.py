"""Replications that run on and on, observed through a window that can be moved up."""

import threading
from dataclasses import dataclass

import numpy as np

from aoifast._model.arrays import Floats, Ints
from aoifast._model.network import Networks
from aoifast._simulation import backends, threads
from aoifast._simulation.lanes import Lanes
from aoifast._simulation.rules import Rule
from aoifast._simulation.streams import start_delays
from aoifast._simulation.tally import age_pmf_from_steps

# Below this many slots times users, starting threads takes longer than the work.
_THREADED_WORK = 2**16


@dataclass(frozen=True, eq=False)
class Window:
    """The last `slots` of each replication: `sums` is (Sum, replications, users)."""

    slots: int
    sums: Ints
    first_queue: Floats
    last_queue: Floats

    @property
    def queue_change(self) -> Floats:
        return self.last_queue - self.first_queue


class OpenRuns:
    """Replications of one point, each started at a random moment of the first `lead` slots.

    Without channel noise every replication follows one periodic orbit. Starting them apart turns
    the error of cutting that orbit short into spread between them, where an interval can see it.
    """

    def __init__(
        self,
        networks: Networks,
        rule: Rule,
        *,
        seed: int,
        replications: int,
        lead: int,
        jobs: int,
        age_pmf: bool,
        stop: threading.Event,
    ) -> None:
        backend = backends.selected()
        self._networks, self._stop, self._replications = networks, stop, replications
        self._parts = []
        delays = start_delays(seed, replications, lead)
        for some in threads.split(replications, jobs, backend.width):
            lanes = Lanes(backend, networks, rule, seed, some, stop=stop, moments=True)
            for delay, run in sorted(zip(delays[some].tolist(), range(len(some)), strict=True)):
                lanes.advance(delay - lanes.batch.slot)
                lanes.batch.restart(run)
            lanes.advance(lead - lanes.batch.slot)
            self._parts.append(lanes)
        bins = (len(self._parts), 1, networks.users, int(networks.age_cap[0]) + 1)
        self._age_steps = np.zeros(bins, np.int64) if age_pmf else None
        self.slot = lead
        self.open_window()

    def _read(self) -> tuple[Ints, Floats]:
        sums, queues = zip(*(lanes.read() for lanes in self._parts), strict=True)
        return np.concatenate(sums, axis=1), np.concatenate(queues)

    def open_window(self) -> None:
        """Treat all slots so far as warm-up."""
        self.warmup = self.slot
        self._first_sums, self._first_queue = self._read()
        if self._age_steps is not None:
            self._age_steps[:] = 0
            for lanes, age_steps in zip(self._parts, self._age_steps, strict=True):
                lanes.batch.start_histogram(age_steps)

    def extend(self, slots: int) -> Window:
        """Play `slots` more of each replication, and return the whole open window."""
        if slots * self._networks.users < _THREADED_WORK:
            for lanes in self._parts:
                lanes.advance(slots)
        else:
            threads.map_threads(lambda lanes: lanes.advance(slots), self._parts, self._stop)
        self.slot += slots
        sums, queue = self._read()
        return Window(self.slot - self.warmup, sums - self._first_sums, self._first_queue, queue)

    def finish(self) -> Floats | None:
        """The age distribution over the window, if it was counted."""
        if self._age_steps is None:
            return None
        for lanes in self._parts:
            lanes.batch.end_histogram()
        slots = (self.slot - self.warmup) * self._replications
        pmf: Floats = age_pmf_from_steps(self._age_steps.sum(0), self._networks.age_cap, slots)[0]
        return pmf
