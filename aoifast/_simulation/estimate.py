"""`estimate`: long-run values to a given precision, with as few slots as possible."""

import threading
from dataclasses import dataclass
from typing import Any

import numpy as np

from aoifast._model import checks
from aoifast._model.arrays import Floats
from aoifast._model.network import Network, Networks, checked_network
from aoifast._model.policies import Policy
from aoifast._simulation import controls, threads
from aoifast._simulation.engine import check_size
from aoifast._simulation.lanes import Sum
from aoifast._simulation.results import Estimate
from aoifast._simulation.rules import DppRule, RandomRule, Rule, rule_for
from aoifast._simulation.settling import Phase, Settling
from aoifast._simulation.summary import PER_USER
from aoifast._simulation.verdict import Verdict
from aoifast._simulation.windows import OpenRuns, Window

REPLICATIONS = 64
# Student's t at 97.5% with REPLICATIONS - 1 degrees of freedom; SciPy would take longer to import
# than most estimates take to run.
T_QUANTILE = 1.998340542520741
DEFAULT_BUDGET_FOR_ALL_USERS = 4 * 10**10
# Aiming past the precision asked for means that most runs stop at the first look. Stopping at
# whichever look happens to show little spread would make intervals too narrow.
_OVERSHOOT = 1.5
_LARGEST_GROWTH = 32
# An event that never showed in a run may still be expected three times in it, at 95%.
_UNSEEN_EVENTS = 3


def estimate(
    network: Network,
    policy: Policy,
    rtol: float = 1e-4,
    *,
    seed: int = 0,
    n_jobs: int = 1,
    max_slots: int | None = None,
    age_pmf: bool = False,
) -> Estimate:
    """The long-run cost, ages and rates of a policy, with 95% intervals.

    Runs until the cost's half-width is at most `rtol` times the cost. It chooses its own warm-up
    and subtracts the measured luck of the channel, so it needs far fewer slots than `simulate`
    would. The result does not depend on `n_jobs`.

    Parameters
    ----------
    max_slots
        The budget, over all replications and warm-up included; by default 4e10 / users. If it
        runs out, the result has `converged` False.
    age_pmf
        Also count the age distribution.
    """
    return estimate_point(
        checked_network(network),
        policy,
        rtol=checks.number("rtol", rtol),
        seed=checks.whole_number("seed", seed),
        max_slots=None if max_slots is None else checks.whole_number("max_slots", max_slots),
        age_pmf=checks.flag("age_pmf", age_pmf),
        jobs=threads.job_count(n_jobs),
    )


def estimate_point(
    network: Network,
    policy: Policy,
    *,
    rtol: float,
    seed: int,
    max_slots: int | None = None,
    age_pmf: bool = False,
    stop: threading.Event | None = None,
    jobs: int = 1,
) -> Estimate:
    """`estimate` for checked arguments. Raises Stopped soon after `stop` is set."""
    networks = Networks.of([network])
    rule = rule_for([policy], networks)
    check_size(network.users, network.age_cap, REPLICATIONS, age_pmf)
    # Long enough for ages to reach the cap, and for every user to have had several turns.
    step = max(1024, 4 * network.age_cap, 4 * network.users)
    budget = _slots_per_replication(network, max_slots, least=4 * step)
    runs = OpenRuns(
        networks,
        rule,
        seed=seed,
        replications=REPLICATIONS,
        lead=step,
        jobs=jobs,
        age_pmf=age_pmf,
        stop=stop or threading.Event(),
    )
    settling, reader = Settling(networks, rule), _Reader(networks, rule)
    earlier: Window | None = None
    # The window that first looks settled may hold the tail of the start-up, so it only sizes the
    # next one. That next one then grows until it is precise enough.
    trusted = False
    while True:
        window = runs.extend(step)
        phase = settling.phase(window, earlier)
        remaining = budget - runs.slot
        if phase is Phase.STARTING and remaining >= window.slots:
            trusted, step = False, window.slots * 2
        else:
            values = reader.read(window, phase, earlier)
            shortfall = values.shortfall(rtol)
            converged = shortfall <= 1 and (trusted or phase is Phase.OVERLOADED)
            converged = converged and phase is not Phase.STARTING
            growing = trusted and phase is Phase.SETTLED
            if converged or remaining < (1 if growing else window.slots):
                break
            wanted = int(window.slots * min(_OVERSHOOT * shortfall**2, _LARGEST_GROWTH))
            if growing:
                step = min(wanted - window.slots, remaining)
                continue
            trusted = phase is Phase.SETTLED
            step = max(wanted, window.slots) if trusted else window.slots * 2
        earlier, step = window, min(step, remaining)
        runs.open_window()

    return Estimate(
        **values.fields(),
        queue=window.last_queue.mean(axis=0) if isinstance(rule, DppRule) else None,
        verdict=_verdict(network, rule, phase, settling.infeasible, values),
        slots=runs.slot * REPLICATIONS,
        warmup=runs.warmup,
        replications=REPLICATIONS,
        converged=converged,
        age_pmf=runs.finish(),
    )


def _slots_per_replication(network: Network, max_slots: int | None, least: int) -> int:
    if max_slots is None:
        return max(DEFAULT_BUDGET_FOR_ALL_USERS // network.users // REPLICATIONS, 4 * least)
    if max_slots < least * REPLICATIONS:
        raise ValueError(
            f"max_slots must be at least {least * REPLICATIONS:,} for {network.users:,} users "
            f"and age_cap {network.age_cap:,}, not {max_slots:,}"
        )
    return max_slots // REPLICATIONS


@dataclass(frozen=True, eq=False)
class _Values:
    """The cost, then each of PER_USER for every user."""

    mean: Floats
    halfwidth: Floats

    def shortfall(self, rtol: float) -> float:
        """The cost's half-width as a multiple of the one asked for."""
        return float(self.halfwidth[0] / max(rtol * self.mean[0], 1e-100))

    def fields(self) -> dict[str, Any]:
        means, halfwidths = (v[1:].reshape(len(PER_USER), -1) for v in (self.mean, self.halfwidth))
        return {
            "cost": float(self.mean[0]),
            "cost_halfwidth": float(self.halfwidth[0]),
            "cost_se": float(self.halfwidth[0]) / T_QUANTILE,
            **dict(zip(PER_USER, means, strict=True)),
            **{f"{name}_halfwidth": row for name, row in zip(PER_USER, halfwidths, strict=True)},
        }


class _Reader:
    """Turns a window into values with intervals."""

    def __init__(self, networks: Networks, rule: Rule) -> None:
        self._networks, self._rule = networks, rule
        self._groups = controls.user_groups(networks)
        self._send_cost = (networks.sample_cost + networks.transmit_cost)[0]
        self._sends_by_chance = np.zeros(networks.users, bool)
        if isinstance(rule, RandomRule):
            chances = rule.probabilities
            self._sends_by_chance = (chances.schedule * chances.sample_empty)[0] > 0

    def read(self, window: Window, phase: Phase, earlier: Window | None) -> _Values:
        samples = self._samples(window, phase)
        mean = samples.mean(axis=0)
        halfwidth = T_QUANTILE * samples.std(axis=0) / np.sqrt(REPLICATIONS - 1)
        halfwidth += _UNSEEN_EVENTS * self._event_sizes(window) / (REPLICATIONS * window.slots)
        if phase is not Phase.SETTLED and earlier is not None:
            # What is left of a trend that fades as windows double is about its last step.
            halfwidth += np.abs(mean - self._samples(earlier, phase).mean(axis=0))
        return _Values(np.maximum(mean, 0), halfwidth)

    def _samples(self, window: Window, phase: Phase) -> Floats:
        means = window.sums / window.slots
        age, sends, samples, deliveries = means[: Sum.DELIVERIES + 1]
        networks = self._networks
        cost = samples * networks.sample_cost + sends * networks.transmit_cost
        outputs = np.column_stack([cost.sum(1), age, samples, sends - samples, deliveries, cost])

        # The weights matter only where unlike users share a group. They follow what luck is worth:
        # a lost packet must be sent again, and DPP prices a unit of age at queue / V.
        success = networks.success
        cost_of_loss = self._send_cost / np.maximum(success, 1e-3) + 1e-12
        price_of_age = window.first_queue.mean(axis=0) + 1
        luck = [
            (deliveries - success * sends) * cost_of_loss,
            (means[Sum.SAVING_DELIVERED] - success * means[Sum.SAVING_SENT]) * price_of_age,
            (means[Sum.WAIT_DELIVERED] - success * means[Sum.WAIT_SENT]) * price_of_age,
        ]
        if phase is Phase.SETTLED:
            # In steady state these changes have mean zero too.
            luck.append(means[Sum.AGE_CHANGE] * price_of_age)
            luck.append(window.queue_change * price_of_age * (success > 0))
        return controls.corrected(outputs, np.hstack([each @ self._groups for each in luck]))

    def _event_sizes(self, window: Window) -> Floats:
        """How far one more transmission could move each sum; zero for a user that never sends."""
        active = window.sums[Sum.SENDS].any(axis=0) | self._sends_by_chance
        cost = active * self._send_cost
        age = active * window.sums[Sum.AGE].mean(axis=0) / window.slots
        return np.concatenate([[cost.max()], age**2, active, active, active, cost])


def _verdict(
    network: Network, rule: Rule, phase: Phase, infeasible: bool, values: _Values
) -> Verdict:
    if infeasible or phase is Phase.OVERLOADED:
        return "exceeded"
    if isinstance(rule, DppRule):
        return "met" if phase is Phase.SETTLED else "starting"
    fields = values.fields()
    lowest = fields["age"] - 2 * fields["age_halfwidth"]
    return "exceeded" if (lowest > np.multiply(network.age_limit, 1 + 1e-9)).any() else "met"
