"""The field's standard policies. None of them looks at the age limits."""

from dataclasses import dataclass

import numpy as np

from aoifast._model import checks
from aoifast._model.arrays import Floats
from aoifast._model.index import Priorities, Tabulated, check_table_size, longest_wait
from aoifast._model.network import Network
from aoifast._model.policies import Policy


def _ages(network: Network) -> Floats:
    return np.arange(1.0, network.age_cap + 1)[np.newaxis]


def _success_column(network: Network) -> Floats:
    """One row per user, or a single row if they share the value."""
    success = network.success[:1] if len({*network.success}) == 1 else network.success
    check_table_size(len(success), network.age_cap, waits=0)
    return np.array(success)[:, np.newaxis]


def _fresh_only(sample: Floats) -> Priorities:
    return Priorities(sample, np.zeros((*sample.shape, 0)))


@dataclass(frozen=True)
class MaxAge(Tabulated):
    """Every slot, the user of highest age samples."""

    def _priorities(self, network: Network) -> Priorities:
        return _fresh_only(_ages(network))


@dataclass(frozen=True)
class MaxWeight(Tabulated):
    """Every slot, the user of highest success·age·(age + 2) samples.

    That is the choice that most lowers the expected sum of squared ages.
    """

    def _priorities(self, network: Network) -> Priorities:
        age = _ages(network)
        return _fresh_only(_success_column(network) * (age * (age + 2)))


@dataclass(frozen=True)
class Whittle(Tabulated):
    """The user of highest Whittle index samples, if that index exceeds `price`.

    With p = success, the index at age h is p·h·(h + (2 − p)/p)/2, a price per attempt.
    """

    price: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "price", checks.number("price", self.price))

    def _priorities(self, network: Network) -> Priorities:
        age = _ages(network)
        index = _success_column(network) * (age * (age - 1) / 2) + age
        return _fresh_only(np.where(index > self.price, index, 0.0))


@dataclass(frozen=True)
class Threshold(Tabulated):
    """Wait until `age`, then sample, and resend a failed packet up to `resends` times.

    From `age` on, sampling has the user's age as its priority, and resending half a unit more
    while the packet's wait is at most `resends`. The oldest user therefore keeps the channel
    through its resends, so the wait counts its failed attempts.
    """

    age: int
    resends: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "age", checks.whole_number("age", self.age))
        object.__setattr__(self, "resends", checks.whole_number("resends", self.resends))

    def _priorities(self, network: Network) -> Priorities:
        waits = min(self.resends, longest_wait(network.age_cap))
        check_table_size(1, network.age_cap, waits)
        age = _ages(network)
        due = age >= self.age
        resend = np.repeat((due * (age + 0.5))[:, :, np.newaxis], waits, axis=2)
        return Priorities(due * age, resend)


@dataclass(frozen=True)
class RoundRobin(Policy):
    """Users take turns to sample, one a slot from user 0 on, whatever arrives."""
