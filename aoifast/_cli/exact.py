"""`aoifast analyze` and `aoifast optimize`."""

from typing import TYPE_CHECKING

import click

from aoifast._cli.options import NUMBER, Command, json_option, network_options, policy_options
from aoifast._cli.output import described, print_age_pmf, print_json, print_table
from aoifast._model.errors import Infeasible

if TYPE_CHECKING:
    from aoifast._exact.analysis import Analysis
    from aoifast._model.network import Network
    from aoifast._model.policies import Policy

_POLICIES = ("ofrp", "forp", "max_age", "max_weight", "whittle", "threshold", "round_robin")


def _report_options(command: Command) -> Command:
    flags = {
        "--age-pmf": "Also give the age distribution.",
        "--optimal": "Also give the least cost of any policy (small networks).",
        "--bound": "Also give the lower bound on any policy's cost.",
    }
    command = json_option(command)
    for flag, text in flags.items():
        command = click.option(flag, is_flag=True, help=text)(command)
    return command


@click.command()
@network_options
@policy_options(_POLICIES)
@_report_options
def analyze(network: "Network", policy: "Policy", **report: bool) -> int:
    """Compute a policy's exact long-run cost and ages.

    Where a parameter may differ by user, separate the values with commas: --success 0.9,0.4
    """
    _report(network, policy, **report)
    return 0


@click.command()
@network_options
@click.option("--policy", default="ofrp", show_default=True, metavar="NAME", help="ofrp, forp")
@click.option("--step", type=NUMBER, help="Search a grid of this step.  [default: no grid]")
@_report_options
def optimize(network: "Network", policy: str, step: float | None, **report: bool) -> int:
    """Find the cheapest randomized policy within the limits.

    Exits with 1 if there is none. Where a parameter may differ by user, separate the values with
    commas: --success 0.9,0.4
    """
    from aoifast._exact.optimize import optimize
    from aoifast._model.names import policy_name

    _report(network, optimize(network, policy_name(policy, ("ofrp", "forp")), step), **report)
    return 0


def _report(
    network: "Network", policy: "Policy", bound: bool, optimal: bool, age_pmf: bool, as_json: bool
) -> None:
    from aoifast._exact.analysis import analyze

    result = analyze(network, policy)
    least = _least_costs(network, bound, optimal)
    if as_json:
        inputs = {"network": network, "policy": described(policy)}
        costs = {name: None if isinstance(c, Infeasible) else c for name, c in least.items()}
        print_json(inputs | vars(result) | {"age_pmf": result.age_pmf if age_pmf else None} | costs)
        return
    _print_users(network, policy, result)
    verdict = "every limit is met" if result.meets_limits else "the limits are not met"
    click.echo(f"\ncost {result.cost:.7g}; {verdict}")
    for name, cost in least.items():
        click.echo(f"{name.replace('_', ' ')} {_compared(cost, result)}")
    if age_pmf:
        print_age_pmf(result.age_pmf)


def _least_costs(network: "Network", bound: bool, optimal: bool) -> dict[str, float | Infeasible]:
    from aoifast._exact.bounds import lower_bound, optimal_cost

    costs: dict[str, float | Infeasible] = {}
    for wanted, least_cost in ((bound, lower_bound), (optimal, optimal_cost)):
        if wanted:
            try:
                costs[least_cost.__name__] = least_cost(network)
            except Infeasible as reason:
                costs[least_cost.__name__] = reason
    return costs


def _compared(least: float | Infeasible, result: "Analysis") -> str:
    if isinstance(least, Infeasible):
        return f"infeasible: {least}"
    # A policy that misses the limits is not held to the bound.
    if least == 0 or not result.meets_limits:
        return f"{least:.7g}"
    return f"{least:.7g}; the policy costs {max(result.cost / least - 1, 0):.2%} more"


def _print_users(network: "Network", policy: "Policy", result: "Analysis") -> None:
    from aoifast._model.checks import spread
    from aoifast._model.policies import Randomized

    parameters = vars(policy) if isinstance(policy, Randomized) else {}
    click.echo(f"{network}\n{type(policy).__name__ if parameters else policy}, exact\n")
    columns = {
        **{name: spread(name, value, network.users) for name, value in parameters.items()},
        "limit": network.age_limit,
        "age": result.age,
        "sample rate": result.sample_rate,
        "resend rate": result.resend_rate,
    }
    rows = enumerate(zip(*columns.values(), strict=True))
    print_table(["user", *columns], ([user, *(f"{x:.6g}" for x in row)] for user, row in rows))
