"""The claims of the paper's results, in our words, each with a test that the data can fail."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from aoifast._exact.analysis import analyze
from aoifast._exact.optimize import optimize
from aoifast._model.network import Network
from aoifast._paper.curves import Curve, Verdict, judge
from aoifast._paper.evidence import Evidence, Results
from aoifast._paper.wording import ends, number, span, tally
from aoifast._plots.labels import policy as named

POLICIES = ("dpp", "ofrp", "forp")
# Our reading of "almost", "small" and "significant", for which the paper gives no figures.
SLIGHT = 0.05
RARELY = 0.10
# The continuous optimiser's own precision is well inside this.
SAME_COST = 1e-3

Outcome = tuple[Verdict, str]
Test = Callable[[Evidence], Outcome]


@dataclass(frozen=True)
class Finding:
    figure: str
    claim: str
    test: str
    verdict: Verdict
    numbers: str


_CLAIMS: list[tuple[str, str, str, Test]] = []


def findings(evidence: Evidence) -> list[Finding]:
    return [Finding(figure, claim, test, *run(evidence)) for figure, claim, test, run in _CLAIMS]


def _claim(figure: str, claim: str, test: str) -> Callable[[Test], Test]:
    def register(run: Test) -> Test:
        _CLAIMS.append((figure, claim, test, run))
        return run

    return register


def _saving(results: Results, cheaper: str, dearer: str) -> Curve:
    """As a share of the dearer policy's cost, which must be exact."""
    low, high = results.curve(cheaper), results.curve(dearer)
    return Curve(low.x, 1 - low.value / high.value, low.se / high.value).known()


def _beats(results: Results, *others: str) -> Outcome:
    savings = {other: _saving(results, "dpp", other) for other in others}
    numbers = (f"{span(each, '.0%')} below {named(other)}" for other, each in savings.items())
    return judge(*savings.values()), f"DPP is {' and '.join(numbers)}"


def _rates(results: Results, column: str, more: str, less: str) -> Outcome:
    rates = {policy: results.curve(policy, f"{column}_by_user", 0) for policy in (more, less)}
    margin = (rates[more] - rates[less]).known()
    # With no losses there is nothing to resend.
    margin = margin[margin.x < 1] if results.x == "success" else margin
    shown = (f"{named(p)} {span(r[np.isin(r.x, margin.x)], '.3f')}" for p, r in rates.items())
    return judge(margin), f"Per slot, {' and '.join(shown)}; {tally(margin, results.x)}"


def _bends(curves: dict[str, Curve]) -> Outcome:
    worst = {policy: curve.bend().worst() for policy, curve in curves.items()}
    numbers = ", ".join(f"{named(policy)} {number(each, '.1%')}" for policy, each in worst.items())
    return judge(*(SLIGHT - each for each in worst.values())), f"Largest distance: {numbers}"


def _falls(curves: dict[str, Curve], axis: str) -> Outcome:
    numbers = "; ".join(f"{named(policy)} {ends(each, axis)}" for policy, each in curves.items())
    return judge(*(0 - curve.steps() for curve in curves.values())), numbers


@_claim(
    "3a",
    "OFRP and FoRP draw together as the channel improves",
    "OFRP's saving at the last success probability below 1 is under half its largest",
)
def _converge(evidence: Evidence) -> Outcome:
    saving = _saving(evidence["tight-limit"], "ofrp", "forp")
    largest, last = saving.worst(), saving[saving.x < 1][-1]
    return judge(largest * 0.5 - last), (
        f"OFRP saves {number(largest, '.1%')} at success = {largest.x[0]:g} and "
        f"{number(last, '.1%')} at {last.x[0]:g}"
    )


@_claim("3", "OFRP and FoRP cost the same on a perfect channel", "Equal to one part in a million")
def _coincide(evidence: Evidence) -> Outcome:
    both = [evidence[study].at(success=1) for study in ("tight-limit", "loose-limit")]
    costs = (f"{number(each.curve('ofrp'))} and {number(each.curve('forp'))}" for each in both)
    verdict = judge(*(1e-6 - abs(_saving(each, "ofrp", "forp")) for each in both))
    return verdict, "They cost {} under the tight limit, {} under the loose one".format(*costs)


@_claim(
    "3b",
    "With a loose limit, OFRP gains more over FoRP the worse the channel",
    "The difference in cost is larger over the lowest third of the axis than over the highest",
)
def _diverge(evidence: Evidence) -> Outcome:
    results = evidence["loose-limit"]
    gap, saving = results.curve("forp") - results.curve("ofrp"), _saving(results, "ofrp", "forp")
    return judge(0 - gap.trend()), (
        f"The difference goes {ends(gap, 'success')}; OFRP saves up to "
        f"{number(saving.worst(), '.0%')}"
    )


@_claim("4a", "A looser limit lowers every policy's cost", "Each step along the axis is a fall")
def _looser_is_cheaper(evidence: Evidence) -> Outcome:
    return _falls({policy: evidence["age-limit"].curve(policy) for policy in POLICIES}, "age_limit")


@_claim(
    "4a",
    "A looser limit brings OFRP closer to DPP",
    "The difference in cost is larger over the lowest third of the axis than over the highest",
)
def _gap_closes(evidence: Evidence) -> Outcome:
    gap = evidence["age-limit"].curve("ofrp") - evidence["age-limit"].curve("dpp")
    return judge(0 - gap.trend()), f"The difference goes {ends(gap, 'age_limit')}"


@_claim("4a", "DPP is cheaper than both randomized policies", "At every limit")
def _dpp_wins_by_limit(evidence: Evidence) -> Outcome:
    return _beats(evidence["age-limit"], "ofrp", "forp")


@_claim(
    "4b",
    "DPP seldom lets the age reach the cap",
    f"The first user is at the cap in under {RARELY:.0%} of slots, at a limit of 16",
)
def _seldom_capped(evidence: Evidence) -> Outcome:
    results = evidence["age-limit"].at(age_limit=16)
    shares = {policy: results.curve(policy, "age_pmf_by_user", 0, -1) for policy in POLICIES}
    numbers = ", ".join(f"{named(policy)} {number(each, '.1%')}" for policy, each in shares.items())
    return judge(RARELY - shares["dpp"]), f"Slots at the cap: {numbers}"


@_claim(
    "5",
    "Cost is linear in the number of users",
    f"Each policy stays within {SLIGHT:.0%} of its range from a straight line, where feasible",
)
def _linear_in_users(evidence: Evidence) -> Outcome:
    return _bends({policy: evidence["users"].curve(policy) for policy in POLICIES})


@_claim(
    "5",
    "More users raise the randomized policies' cost faster than DPP's",
    "Their least-squares slopes are steeper",
)
def _steeper(evidence: Evidence) -> Outcome:
    costs = {policy: evidence["users"].curve(policy).known() for policy in POLICIES}
    slopes = {policy: curve.slope() for policy, curve in costs.items()}
    numbers = (f"{named(p)} {number(slopes[p])} (up to {costs[p].x[-1]:g} users)" for p in POLICIES)
    verdict = judge(slopes["ofrp"] - slopes["dpp"], slopes["forp"] - slopes["dpp"])
    return verdict, f"Cost per added user: {', '.join(numbers)}"


def _costs_of_user(evidence: Evidence, user: int) -> dict[str, Curve]:
    return {p: evidence["unequal-users"].curve(p, "cost_by_user", user) for p in POLICIES}


@_claim("6", "The second user's cost falls as its limit loosens", "Each step is a fall")
def _second_falls(evidence: Evidence) -> Outcome:
    return _falls(_costs_of_user(evidence, 1), "age_limit")


@_claim(
    "6",
    "That fall is close to a straight line",
    f"Each policy stays within {SLIGHT:.0%} of its range from one",
)
def _second_is_linear(evidence: Evidence) -> Outcome:
    costs = _costs_of_user(evidence, 1)
    verdict, numbers = _bends(costs)
    # The paper does not say where its axis starts, and the curve is straighter further out.
    _, later = _bends({policy: curve[curve.x >= 8] for policy, curve in costs.items()})
    return verdict, f"{numbers}. From a limit of 8 on, {later.removeprefix('Largest distance: ')}"


@_claim("6", "The first user's cost hardly moves", f"It stays within {SLIGHT:.0%} of its mean")
def _first_is_steady(evidence: Evidence) -> Outcome:
    costs = {policy: curve.known() for policy, curve in _costs_of_user(evidence, 0).items()}
    margins = [(c.mean() * SLIGHT - abs(c - c.mean()).worst()) for c in costs.values()]
    return judge(*margins), ", ".join(f"{named(p)} {span(c)}" for p, c in costs.items())


def _best_cost(network: Network) -> float:
    return analyze(network, optimize(network, "ofrp")).cost


@_claim(
    "7",
    "OFRP does best to schedule two equal users half the time each",
    f"Off the grid, no other split saves {SAME_COST:.1%}, at the axis's ends and middle",
)
def _even_split(evidence: Evidence) -> Outcome:
    networks = evidence["sample-cost"].at(success=0.5).networks("ofrp")
    points = []
    for network in (networks[0], networks[len(networks) // 2], networks[-1]):
        # Equal users get equal shares unasked. A hair's difference makes the optimiser search.
        unequal = network.replace(age_limit=np.add(network.age_limit, [0, 1e-7]))
        points.append((network.sample_cost[0], 1 - _best_cost(unequal) / _best_cost(network), 0))
    saving = Curve(*np.array(points).T)
    return judge(SAME_COST - saving), f"A free split saves at most {max(saving.value.max(), 0):.3%}"


@_claim(
    "7a",
    "Once samples cost more than transmissions, OFRP samples less and resends more",
    "At each such cost, `sample` is below and `resend` above its mean over the lower costs",
)
def _shifts_to_resending(evidence: Evidence) -> Outcome:
    results = evidence["sample-cost"].at(success=0.5)
    sample, resend = (results.curve("ofrp", name).known() for name in ("sample", "resend"))
    dear = sample.x > results.rows[0]["transmit_cost"]
    verdict = judge(0 - (sample[dear] - sample[~dear].mean()), resend[dear] - resend[~dear].mean())
    return verdict, (
        f"`sample` goes {ends(sample, 'sample_cost', '.2f')}, and `resend` "
        f"{ends(resend, 'sample_cost', '.2f')}"
    )


@_claim("7b", "DPP samples less often than OFRP", "At every sampling cost, with success = 0.5")
def _samples_less(evidence: Evidence) -> Outcome:
    return _rates(evidence["sample-cost"].at(success=0.5), "sample_rate", "ofrp", "dpp")


@_claim("7b", "DPP resends more often than OFRP, if success = 0.5", "At every sampling cost")
def _resends_more(evidence: Evidence) -> Outcome:
    return _rates(evidence["sample-cost"].at(success=0.5), "resend_rate", "dpp", "ofrp")


@_claim("7b", "DPP resends more often than OFRP, if success = 0.8", "At every sampling cost")
def _resends_more_if_reliable(evidence: Evidence) -> Outcome:
    return _rates(evidence["sample-cost"].at(success=0.8), "resend_rate", "dpp", "ofrp")


@_claim("7c", "DPP is cheaper than OFRP whatever a sample costs", "At every sampling cost")
def _dpp_wins_by_cost(evidence: Evidence) -> Outcome:
    return _beats(evidence["sample-cost"].at(success=0.5), "ofrp")


@_claim(
    "7c",
    "Resending saves much when samples cost more than transmissions",
    f"OFRP is over {SLIGHT:.0%} cheaper than FoRP at each such cost",
)
def _resending_pays(evidence: Evidence) -> Outcome:
    results = evidence["sample-cost"].at(success=0.5)
    saving = _saving(results, "ofrp", "forp")
    saving = saving[saving.x > results.rows[0]["transmit_cost"]]
    return judge(saving - SLIGHT), f"OFRP saves {span(saving, '.1%')}"


@_claim(
    "8a",
    "On a poor channel OFRP resends even though samples are cheap",
    f"Its `resend` probability is over {SLIGHT:g} wherever success is at most 0.5",
)
def _resends_though_cheap(evidence: Evidence) -> Outcome:
    results = evidence["cheap-samples"]
    resend = results.curve("ofrp", "resend").known()
    resend = resend[resend.x <= 0.5]
    poor = [network for network in results.networks("ofrp") if network.success[0] <= 0.5]
    free = max(float(np.max(optimize(network, "ofrp").resend)) for network in poor)
    return judge(resend - SLIGHT), (
        f"It is {span(resend, '.2f')} on the paper's grid, and at most {free:.2f} off the grid"
    )


@_claim("8b", "DPP resends more often than OFRP when samples are cheap", "At every success below 1")
def _resends_more_if_cheap(evidence: Evidence) -> Outcome:
    return _rates(evidence["cheap-samples"], "resend_rate", "dpp", "ofrp")


@_claim("8c", "DPP is cheaper than OFRP whatever the channel", "At every success probability")
def _dpp_wins_by_success(evidence: Evidence) -> Outcome:
    return _beats(evidence["cheap-samples"], "ofrp")
