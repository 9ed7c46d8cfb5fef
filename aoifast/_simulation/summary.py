"""Means over replications, with their standard errors."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from aoifast._model.arrays import Floats
from aoifast._model.network import Networks
from aoifast._simulation.rules import DppRule, Rule
from aoifast._simulation.tally import Tally
from aoifast._simulation.verdict import verdicts


@dataclass(frozen=True, eq=False)
class Summaries:
    """`cost`, `cost_se` and `verdict` have shape (points,) and the rest (points, users).

    Standard errors are NaN for a single replication. `queue` is None except under DPP. `age_pmf`,
    if it was counted, is (points, users, largest cap), with zeros past a point's own cap.
    """

    cost: Floats
    cost_se: Floats
    cost_by_user: Floats
    age: Floats
    age_se: Floats
    sample_rate: Floats
    resend_rate: Floats
    delivery_rate: Floats
    queue: Floats | None
    age_pmf: Floats | None
    verdict: NDArray[np.str_]


def _by_replication(values: Floats) -> Floats:
    # NumPy's order of summation follows the memory layout. With replications last and contiguous,
    # a point's mean has the same bits whatever other points are beside it.
    return np.ascontiguousarray(np.moveaxis(values, 1, -1))


def mean(values: Floats) -> Floats:
    """The mean over axis 1, the replications."""
    return np.asarray(_by_replication(values).mean(axis=-1))


def standard_error(values: Floats) -> Floats:
    """The standard error of `mean`."""
    samples = _by_replication(values)
    if samples.shape[-1] == 1:
        return np.full(samples.shape[:-1], np.nan)
    return np.asarray(samples.std(axis=-1, ddof=1) / np.sqrt(samples.shape[-1]))


def summarize(networks: Networks, rule: Rule, tally: Tally) -> Summaries:
    cost_by_user = tally.cost_by_user(networks)
    cost, age = cost_by_user.sum(axis=2), tally.age()
    return Summaries(
        cost=mean(cost),
        cost_se=standard_error(cost),
        cost_by_user=mean(cost_by_user),
        age=mean(age),
        age_se=standard_error(age),
        sample_rate=mean(tally.samples / tally.slots),
        resend_rate=mean(tally.resends / tally.slots),
        delivery_rate=mean(tally.deliveries / tally.slots),
        queue=mean(tally.queue) if isinstance(rule, DppRule) else None,
        age_pmf=tally.age_pmf(networks),
        verdict=verdicts(networks, rule, tally),
    )
