"""Options that several commands share."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from aoifast._model.policies import Policy

Command = Callable[..., Any]


class _Number(click.ParamType):  # type: ignore[type-arg, unused-ignore]
    """Reads 1e6 and 1_000_000 alike. Ranges are left to the model, which words them once."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not isinstance(value, str):
            return value
        for kind in (int, float):
            try:
                return kind(value)
            except ValueError:
                continue
        raise click.BadParameter(f"{value!r} is not a number", ctx, param)


class _PerUser(_Number):
    name = "x[,x...]"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if isinstance(value, str) and "," in value:
            return [NUMBER.convert(part, param, ctx) for part in value.strip("[] ").split(",")]
        return super().convert(value, param, ctx)


NUMBER = _Number()
PER_USER = _PerUser()

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, for programs.")

# The defaults are the paper's setting.
_NETWORK_OPTIONS = {
    "success": (PER_USER, 0.5, "Probability that a transmission arrives."),
    "age_limit": (PER_USER, 5, "Mean age that a user must not exceed."),
    "age_cap": (NUMBER, 10, "Age at which counting stops."),
    "sample_cost": (PER_USER, 1, "Cost of taking a sample."),
    "transmit_cost": (PER_USER, 5, "Cost of a transmission."),
}
_POLICY_OPTIONS = {
    "V": (NUMBER, "dpp: weight of cost against age.  [default: 800]"),
    "schedule": (PER_USER, "forp, ofrp: probability of being given the slot."),
    "sample": (PER_USER, "forp, ofrp: probability of sampling."),
    "resend": (PER_USER, "ofrp: probability of resending a usable packet."),
    "sample_empty": (PER_USER, "ofrp: probability of sampling with no usable packet."),
    "price": (NUMBER, "whittle: price that the index must exceed.  [default: 0]"),
    "age": (NUMBER, "threshold: age from which a user sends."),
    "resends": (NUMBER, "threshold: resends of a failed packet.  [default: 0]"),
}


def flag_of(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def network_options(command: Command) -> Command:
    """Add the options that describe a network, and pass the command one `network` for them."""

    @functools.wraps(command)
    def with_network(users: int | None, **arguments: Any) -> Any:
        from aoifast._model.network import Network

        values = {name: arguments.pop(name) for name in _NETWORK_OPTIONS}
        if users is None and not any(isinstance(value, list) for value in values.values()):
            users = 2
        return command(network=Network(users, **values), **arguments)

    decorated: Command = with_network
    for name, (kind, default, text) in reversed(_NETWORK_OPTIONS.items()):
        option = click.option(
            flag_of(name), type=kind, default=default, show_default=True, help=text
        )
        decorated = option(decorated)
    users_help = "Number of sensors.  [default: 2, or as many as a list has values]"
    return click.option("--users", type=NUMBER, help=users_help)(decorated)


def policy_options(names: Sequence[str]) -> Callable[[Command], Command]:
    """Add --policy, by default the first of `names`, and its parameters; pass one `policy`."""
    offered = [name for name in _POLICY_OPTIONS if name != "V" or "dpp" in names]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_policy(policy: str, **arguments: Any) -> Any:
            values = {name: arguments.pop(name) for name in offered}
            given = {name: value for name, value in values.items() if value is not None}
            return command(policy=_policy(policy, names, given), **arguments)

        decorated: Command = with_policy
        for name in reversed(offered):
            kind, text = _POLICY_OPTIONS[name]
            flags = ["-V", "--V"] if name == "V" else [flag_of(name)]
            decorated = click.option(*flags, name, type=kind, help=text)(decorated)
        return click.option(
            "--policy", default=names[0], show_default=True, metavar="NAME", help=", ".join(names)
        )(decorated)

    return decorate


def _policy(text: str, names: Sequence[str], given: dict[str, Any]) -> "Policy":
    from aoifast._model.names import NAMED_POLICIES, policy_name

    name = policy_name(text, names)
    kind, fixed = NAMED_POLICIES[name]
    parameters = [field for field in dataclasses.fields(kind) if not field.kw_only]
    for stray in sorted(given.keys() - {field.name for field in parameters}):
        raise ValueError(f"{flag_of(stray)} is not a parameter of the policy {name}")
    required = [field.name for field in parameters if field.default is dataclasses.MISSING]
    if missing := [flag_of(each) for each in required if each not in given]:
        raise ValueError(f"the policy {name} needs {', '.join(missing)}")
    policy: Policy = kind(**given, **fixed)
    return policy
