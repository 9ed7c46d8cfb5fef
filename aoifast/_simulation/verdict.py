"""Whether runs met their age limits.

DPP's queues start empty, so a finite run overshoots each limit by about queue/slots even when all
is well. Comparing the mean age with the limit would fail every such run.
"""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

from aoifast._model import capacity
from aoifast._model.arrays import Bools, Floats
from aoifast._model.network import Networks
from aoifast._simulation.rules import DppRule, Rule
from aoifast._simulation.tally import Tally, quarters

Verdict = Literal["met", "starting", "exceeded"]

EXPLANATIONS: dict[str, str] = {
    "met": "the age limits are met",
    "starting": "the queues are still starting up: run more slots, add a warm-up or lower V",
    "exceeded": "the age limits are not met, and more slots will not change that",
}

# The share of a limit by which DPP's start-up may lift a mean age that counts as meeting it.
START_UP_ALLOWANCE = 0.01
STANDARD_ERRORS = 4
# A queue grows steadily if it keeps this share of its earlier pace.
STEADY_PACE = 0.8
# A settled queue also wanders, by some multiples of the cap.
_WANDERING_CAPS = 10


def outbids_cost(networks: Networks, rule: DppRule, queue: Floats) -> Bools:
    """Which queues, (points, users), are so long that the user would sample at any age."""
    return networks.success * queue >= rule.sample_price(networks)


def verdicts(networks: Networks, rule: Rule, tally: Tally) -> NDArray[np.str_]:
    """One Verdict per point."""
    overshoot = tally.age().mean(axis=1) - networks.age_limit
    exceeded = capacity.surely_infeasible(networks)
    if not isinstance(rule, DppRule):
        tolerance = _noise(_excess_by_quarter(networks, tally)) + 1e-9 * networks.age_limit
        return np.where(exceeded | (overshoot > tolerance).any(axis=1), "exceeded", "met")

    exceeded |= _runs_away(networks, rule, tally)
    starting = (overshoot > START_UP_ALLOWANCE * networks.age_limit).any(axis=1)
    return np.where(exceeded, "exceeded", np.where(starting, "starting", "met"))


def _excess_by_quarter(networks: Networks, tally: Tally) -> Floats:
    """Mean ages less their limits, (quarters, points, replications, users)."""
    lengths = np.array(quarters(tally.slots))
    ages = tally.age_by_quarter[lengths > 0] / lengths[lengths > 0, None, None, None]
    return np.asarray(ages - networks.age_limit[:, np.newaxis])


def _noise(samples: Floats) -> Floats:
    """How far chance may move the mean of (quarters, points, replications, users)."""
    count = samples.shape[0] * samples.shape[2]
    # Points first and contiguous, so that a point's sum does not depend on its neighbours.
    by_point = np.ascontiguousarray(samples.transpose(1, 3, 0, 2)).reshape(
        *samples.shape[1::2], count
    )
    return np.asarray(STANDARD_ERRORS * by_point.std(axis=2) / np.sqrt(max(count - 1, 1)))


def _runs_away(networks: Networks, rule: DppRule, tally: Tally) -> Bools:
    """Where a queue keeps growing at a steady pace although cost no longer holds its user back."""
    if tally.slots <= 4 * _WANDERING_CAPS:
        return np.zeros(len(networks), bool)
    excess = _excess_by_quarter(networks, tally)
    _, early, _, late = excess.mean(axis=2)
    growth = late * tally.slots / 4
    steady = (late > _noise(excess[2:])) & (late >= STEADY_PACE * early)
    sizeable = growth > _WANDERING_CAPS * networks.age_cap[:, np.newaxis]
    outbids = outbids_cost(networks, rule, tally.queue.mean(axis=1) - growth)
    return np.asarray(
        (steady & sizeable & outbids).any(axis=1) & ~capacity.surely_feasible(networks)
    )
