"""The sensors, their channel and their costs."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from aoifast._model import checks
from aoifast._model.arrays import Bools, Floats, Ints
from aoifast._model.checks import PerUser

PER_USER_FIELDS = ("success", "age_limit", "sample_cost", "transmit_cost")


@dataclass(frozen=True, init=False, repr=False)
class Network:
    """Sensors that share one lossy channel.

    `success`, `age_limit` and the two costs take one number, or one per user, and read back as
    tuples of one per user.

    Parameters
    ----------
    users
        The number of sensors. May be left out when another parameter has one value per user.
    success
        The probability that a transmission arrives.
    age_limit
        The mean age that a user must not exceed.
    age_cap
        The age at which counting stops.
    sample_cost, transmit_cost
        A fresh packet costs their sum; a resent one costs `transmit_cost` alone.
    """

    users: int
    success: tuple[float, ...]
    age_limit: tuple[float, ...]
    age_cap: int
    sample_cost: tuple[float, ...]
    transmit_cost: tuple[float, ...]

    def __init__(
        self,
        users: int | None = None,
        *,
        success: PerUser,
        age_limit: PerUser,
        age_cap: int,
        sample_cost: PerUser,
        transmit_cost: PerUser,
    ) -> None:
        given = zip(PER_USER_FIELDS, (success, age_limit, sample_cost, transmit_cost), strict=True)
        values = {name: checks.per_user(name, value) for name, value in given}
        if users is None:
            users = next((len(v) for v in values.values() if isinstance(v, tuple)), None)
        if users is None:
            raise ValueError("users is missing: give it, or give a parameter one value per user")
        object.__setattr__(self, "users", checks.whole_number("users", users))
        object.__setattr__(self, "age_cap", checks.whole_number("age_cap", age_cap))
        for name, value in values.items():
            object.__setattr__(self, name, checks.spread(name, value, self.users))

    def replace(self, **changes: Any) -> "Network":
        """A copy with some parameters changed. Values that all users share follow `users`."""
        arguments = self._arguments()
        for name in changes.keys() - arguments.keys():
            raise checks.unknown("network parameter", name, arguments)
        return Network(**arguments | changes)

    def _arguments(self) -> dict[str, Any]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        shared = {name: values[name][0] for name in PER_USER_FIELDS if len({*values[name]}) == 1}
        return values | shared

    def __repr__(self) -> str:
        return f"Network({', '.join(f'{k}={v!r}' for k, v in self._arguments().items())})"


def checked_network(network: object) -> Network:
    """The argument itself, if it is a Network."""
    if not isinstance(network, Network):
        raise ValueError(f"network must be an aoifast.Network, not {checks.shown(network)}")
    return network


@dataclass(frozen=True, eq=False)
class Networks:
    """Many checked networks with one number of users, as arrays, so sweeps need no objects.

    `age_cap` has shape (points,) and the rest (points, users).
    """

    age_cap: Ints
    success: Floats
    age_limit: Floats
    sample_cost: Floats
    transmit_cost: Floats

    @classmethod
    def of(cls, networks: Sequence[Network]) -> "Networks":
        return cls(*(np.array([getattr(n, field.name) for n in networks]) for field in fields(cls)))

    @property
    def users(self) -> int:
        return int(self.success.shape[1])

    def __len__(self) -> int:
        return len(self.age_cap)

    def users_alike(self) -> Bools:
        """The points at which all users have the same parameters."""
        values = np.array([getattr(self, name).T for name in PER_USER_FIELDS])
        return np.asarray((values == values[:, :1]).all(axis=(0, 1)))

    def take(self, points: slice | Ints) -> "Networks":
        return Networks(*(getattr(self, field.name)[points] for field in fields(self)))

    def network(self, point: int) -> Network:
        per_user = {name: getattr(self, name)[point].tolist() for name in PER_USER_FIELDS}
        return Network(age_cap=int(self.age_cap[point]), **per_user)
