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


def outbids_cost(networks: Networks, rule: DppRule, queue: Floats) -> Bools:
    """Which queues, (points, users), are so long that the user would sample at any age."""
    return networks.success * queue >= rule.sample_price(networks)


def verdicts(networks: Networks, rule: Rule, tally: Tally) -> NDArray[np.str_]:
    """One Verdict per point."""
    lengths = np.array(quarters(tally.slots))
    played = lengths > 0
    ages = tally.age_by_quarter[played] / lengths[played, None, None, None]
    excess = ages - networks.age_limit[:, np.newaxis]
    overshoot = tally.age().mean(axis=1) - networks.age_limit
    exceeded = capacity.surely_infeasible(networks)
    if not isinstance(rule, DppRule):
        tolerance = _noise(excess) + 1e-9 * networks.age_limit
        return np.where(exceeded | (overshoot > tolerance).any(axis=1), "exceeded", "met")

    exceeded |= _runs_away(networks, rule, tally, excess) & ~capacity.surely_feasible(networks)
    starting = (overshoot > START_UP_ALLOWANCE * networks.age_limit).any(axis=1)
    return np.where(exceeded, "exceeded", np.where(starting, "starting", "met"))


def _noise(samples: Floats) -> Floats:
    """How far chance may move the mean of (quarters, points, replications, users)."""
    count = samples.shape[0] * samples.shape[2]
    # Points first and contiguous, so that a point's sum does not depend on its neighbours.
    by_point = np.ascontiguousarray(samples.transpose(1, 3, 0, 2)).reshape(
        *samples.shape[1::2], count
    )
    return np.asarray(STANDARD_ERRORS * by_point.std(axis=2) / np.sqrt(max(count - 1, 1)))


def _runs_away(networks: Networks, rule: DppRule, tally: Tally, excess: Floats) -> Bools:
    """Where a queue keeps growing at a steady pace although cost no longer holds its user back."""
    if len(excess) < 4:
        return np.zeros(len(networks), bool)
    _, early, *_, late = excess.mean(axis=2)
    growth = late * tally.slots / 4
    queue = tally.queue.mean(axis=1)
    steady = (late > _noise(excess[2:])) & (late >= STEADY_PACE * early)
    # A settled queue also wanders, by some multiples of the cap.
    sizeable = growth > 10 * networks.age_cap[:, np.newaxis]
    return np.asarray(
        (steady & sizeable & outbids_cost(networks, rule, queue - growth)).any(axis=1)
    )
