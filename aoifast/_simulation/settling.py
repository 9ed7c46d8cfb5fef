"""Whether a window of runs shows their long-run behaviour yet."""

from enum import Enum, auto

import numpy as np

from aoifast._model import capacity
from aoifast._model.arrays import Bools, Floats
from aoifast._model.network import Networks
from aoifast._simulation.lanes import Sum
from aoifast._simulation.rules import DppRule, Rule
from aoifast._simulation.verdict import STEADY_PACE, outbids_cost
from aoifast._simulation.windows import Window

# A queue that still remembers its value a whole window ago has not found its level.
_LARGEST_MEMORY = 0.4
# A change of queue that rounding can explain, and that shifts no estimate.
_NEGLIGIBLE_CHANGE = 0.1


class Phase(Enum):
    STARTING = auto()
    SETTLED = auto()
    # The queues grow without end, and are so long that the costs no longer steer the policy.
    OVERLOADED = auto()


def _trending(changes: Floats, negligible: Floats | float) -> Bools:
    """Which columns of (replications, columns) have a mean that chance does not explain."""
    # More users, more chances of a false alarm.
    standard_errors = 3.5 + np.log10(changes.shape[1]) / 2
    noise = standard_errors * changes.std(axis=0) / np.sqrt(len(changes) - 1)
    return np.asarray(np.abs(changes.mean(axis=0)) > noise + negligible)


def _remembers(first: Floats, last: Floats, wander: float) -> bool:
    first, last = first - first.mean(), last - last.mean()
    spread = np.sqrt((first @ first) * (last @ last))
    return bool(last.std() > wander and first @ last > _LARGEST_MEMORY * spread)


class Settling:
    """Judges windows of one point, each against the one before."""

    def __init__(self, networks: Networks, rule: Rule) -> None:
        self._networks, self._rule = networks, rule
        self.infeasible = bool(capacity.surely_infeasible(networks)[0])
        self._may_overload = not capacity.surely_feasible(networks)[0]
        # The queue of a user that can never deliver grows for ever, and steers nothing.
        self._steering = networks.success[0] > 0

    def phase(self, window: Window, earlier: Window | None) -> Phase:
        if earlier is None:
            return Phase.STARTING
        if isinstance(self._rule, DppRule):
            return self._queue_phase(self._rule, window, earlier)
        means = [
            np.hstack([each.sums[Sum.AGE], each.sums[Sum.SENDS]]) / each.slots
            for each in (window, earlier)
        ]
        moving = _trending(means[0] - means[1], 1e-9 * means[0].mean(axis=0)).any()
        return Phase.STARTING if moving else Phase.SETTLED

    def _queue_phase(self, rule: DppRule, window: Window, earlier: Window) -> Phase:
        first, last = window.first_queue * self._steering, window.last_queue * self._steering
        moving = _trending(last - first, _NEGLIGIBLE_CHANGE)
        first_total, last_total = first.sum(axis=1), last.sum(axis=1)
        if not (
            moving.any()
            or _trending((last_total - first_total)[:, np.newaxis], _NEGLIGIBLE_CHANGE)[0]
            # A periodic orbit remembers its phase for ever, but stays within a few caps.
            or _remembers(first_total, last_total, wander=float(self._networks.age_cap[0]))
        ):
            unexplained = self.infeasible and self._steering.all()
            return Phase.STARTING if unexplained else Phase.SETTLED
        pace, earlier_pace = (w.queue_change.mean(axis=0) / w.slots for w in (window, earlier))
        steady = (pace > 0) & (pace >= STEADY_PACE * earlier_pace)
        outbids = outbids_cost(self._networks, rule, first.min(axis=0))[0]
        overloaded = self._may_overload and moving.any() and (steady & outbids)[moving].all()
        return Phase.OVERLOADED if overloaded else Phase.STARTING
