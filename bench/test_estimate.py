"""Time to an answer of given precision, and whether the intervals are honest."""

import math
from functools import cache, partial

import numpy as np
import pytest

import aoifast as aoi
import numba_peers
from aoifast._simulation import backends
from settings import PAPER, V

RTOL = 1e-4
GROUP = "The 2-user cost to a 95% half-width of 1e-4 of itself"


def test_estimate(measure):
    seeds = range(20)

    def answers():
        return [aoi.estimate(PAPER, aoi.DPP(V), RTOL, seed=seed) for seed in seeds]

    results = measure(GROUP, "aoifast estimate", len(seeds), "answers", answers)
    assert all(result.cost_halfwidth <= RTOL * result.cost for result in results)


@cache
def plain_slots_needed():
    """Per replication of 64. The peer is told this in advance, and is charged no warm-up."""
    pilot = aoi.simulate(PAPER, aoi.DPP(V), 10**5, 8192, warmup=10**4)
    variance = pilot.cost.var(ddof=1) * pilot.slots
    return math.ceil(variance * (1.96 / (RTOL * pilot.cost.mean())) ** 2 / 64)


def test_plain_averaging_by_aoifast(measure):
    call = partial(aoi.simulate, PAPER, aoi.DPP(V), plain_slots_needed(), 64)
    run = measure(GROUP, "aoifast simulate", 1, "answers", call)
    # The half-width of 64 replications is itself uncertain by 9%.
    assert run.summary().cost_halfwidth == pytest.approx(RTOL * run.cost.mean(), rel=0.4)


def test_plain_averaging_by_the_fastest_peer(measure):
    slots, widest = plain_slots_needed(), "avx512" in backends.available()
    call = partial(numba_peers.vector_dpp, PAPER, V, slots, 64, 0, widest)
    _, samples, resends, _ = measure(GROUP, "fastest peer, plain averaging", 1, "answers", call)
    cost = (6 * samples + 5 * resends).sum(axis=1) / slots
    assert 1.96 * cost.std(ddof=1) / 8 == pytest.approx(RTOL * cost.mean(), rel=0.4)


def analysed(network, policy):
    return aoi.analyze(network, policy).cost, 0.0


def long_plain_run(network, policy, slots, warmup):
    summary = aoi.simulate(
        network, policy, slots, 64, warmup=warmup, seed=10**6, n_jobs=-1
    ).summary()
    return summary.cost, summary.cost_halfwidth


def known(cost):
    return lambda network, policy: (cost, 0.0)


ONE = PAPER.replace(users=1)
TEN = PAPER.replace(users=10, success=0.8, age_limit=7, age_cap=15)
UNEQUAL = PAPER.replace(success=[0.9, 0.4], age_limit=[4.5, 7.3], age_cap=12, sample_cost=3)
SECOND_EXACT = ONE.replace(success=0.75, age_limit=4, age_cap=8, sample_cost=10)
# name: network, policy, rtol, where the true cost comes from
CASES = {
    "DPP, exact, V = 800": (ONE, aoi.DPP(800), 1e-4, known(1.3858696)),
    "DPP, exact, V = 50": (SECOND_EXACT, aoi.DPP(50), 1e-4, known(2.6367241)),
    "FoRP": (PAPER, aoi.FoRP(0.5, 0.7), 1e-3, analysed),
    "OFRP": (UNEQUAL, aoi.OFRP([0.4, 0.6], 0.2, 0.8, 0.9), 1e-3, analysed),
    "Threshold": (UNEQUAL, aoi.Threshold(5, 1), 1e-4, analysed),
    # Sampling every 13th or 14th slot gives mean ages of 7 and 7.5, so 7.3 mixes them 2:3.
    "DPP, success 1": (
        ONE.replace(success=1, age_limit=7.3, age_cap=20),
        aoi.DPP(800),
        1e-4,
        known(6 * (0.4 / 13 + 0.6 / 14)),
    ),
    "DPP, infeasible": (PAPER.replace(success=0.2), aoi.DPP(800), 1e-4, known(6.0)),
    "DPP, 2 users": (PAPER, aoi.DPP(800), 1e-4, partial(long_plain_run, slots=10**9, warmup=10**5)),
    "DPP, V = 100,000": (
        PAPER,
        aoi.DPP(10**5),
        1e-4,
        partial(long_plain_run, slots=8 * 10**9, warmup=10**7),
    ),
    "DPP, 10 users": (TEN, aoi.DPP(800), 1e-4, partial(long_plain_run, slots=10**8, warmup=10**6)),
}
SEEDS = 400


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_coverage(benchmark, name):
    network, policy, rtol, source = CASES[name]
    truth, truth_halfwidth = source(network, policy)
    benchmark.group = f"Coverage of the cost's 95% interval over {SEEDS} seeds"
    results = benchmark.pedantic(
        lambda: [aoi.estimate(network, policy, rtol, seed=seed) for seed in range(SEEDS)]
    )
    cost, halfwidth = np.array([(each.cost, each.cost_halfwidth) for each in results]).T
    # A simulated truth is taken at its word, so its own error counts against the intervals.
    coverage = np.mean(np.abs(cost - truth) <= halfwidth)
    note = f"{coverage:.1%} of ±{np.median(halfwidth):.1e}"
    note += f"; truth ±{truth_halfwidth:.1e}" * (truth_halfwidth > 0)
    benchmark.extra_info.update(name=name, work=SEEDS, unit="answers", note=note)
    assert all(each.converged for each in results)
    assert coverage >= 0.92, note
