"""The paper's three policies."""

import math
from dataclasses import KW_ONLY, dataclass, fields
from typing import NamedTuple

import numpy as np

from aoifast._model import checks
from aoifast._model.arrays import Floats
from aoifast._model.checks import PerUser

# Lets probabilities such as ten times 0.1 pass as summing to one.
SUM_TOLERANCE = 1e-9


class Policy:
    """A rule for who sends what in each slot."""


@dataclass(frozen=True)
class DPP(Policy):
    """Drift-plus-penalty: each slot, the action of largest gain.

    With X the user's virtual queue, stale = min(age + 1, age_cap) and w the cached packet's wait,

        sample:  X·success·(stale − 1)      − V·(sample_cost + transmit_cost)
        resend:  X·success·(stale − w − 1)  − V·transmit_cost
        idle:    0

    Ties go to idle, then to the lowest user, then to sampling.

    Parameters
    ----------
    V
        The weight of cost against age. A larger V lowers the cost and lengthens the start-up.
    resend
        False forbids resending, to measure what that option is worth.
    """

    V: float = 800.0
    _: KW_ONLY
    resend: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "V", checks.number("V", self.V))
        object.__setattr__(self, "resend", checks.flag("resend", self.resend))


class Probabilities(NamedTuple):
    """OFRP's parameters as arrays whose last axis is the user."""

    schedule: Floats
    sample: Floats
    resend: Floats
    sample_empty: Floats


@dataclass(frozen=True)
class Randomized(Policy):
    """What FoRP and OFRP have in common."""

    schedule: PerUser
    sample: PerUser

    def __post_init__(self) -> None:
        values = {f.name: checks.per_user(f.name, getattr(self, f.name)) for f in fields(self)}
        for name, value in values.items():
            object.__setattr__(self, name, value)
        users = next((len(value) for value in values.values() if isinstance(value, tuple)), 1)
        probabilities(self, users)


@dataclass(frozen=True)
class FoRP(Randomized):
    """Fresh-only randomized policy. Each parameter is one number, or one per user.

    Parameters
    ----------
    schedule
        The probability that a user is given the slot. The sum over users is at most 1.
    sample
        The probability that the scheduled user samples and sends.
    """


@dataclass(frozen=True)
class OFRP(Randomized):
    """Old-or-fresh randomized policy. Each parameter is one number, or one per user.

    A cached packet is usable only if age − wait ≥ 2.

    Parameters
    ----------
    schedule
        The probability that a user is given the slot. The sum over users is at most 1.
    sample, resend
        What the scheduled user does when its cache is usable. Their sum is at most 1.
    sample_empty
        The probability that it samples when the cache is not usable.
    """

    resend: PerUser
    sample_empty: PerUser


def probabilities(policy: Randomized, users: int) -> Probabilities:
    """Either randomized policy in OFRP's terms, checked for a network of `users`."""
    values = {f.name: checks.spread(f.name, getattr(policy, f.name), users) for f in fields(policy)}
    values = {"resend": (0.0,) * users, "sample_empty": values["sample"]} | values
    total = math.fsum(values["schedule"])
    if total > 1 + SUM_TOLERANCE:
        raise ValueError(
            f"schedule must sum to at most 1 over the users, but {checks.shown(policy.schedule)} "
            f"sums to {total:.10g} over {checks.counted(users, 'user')}"
        )
    for sample, resend in zip(values["sample"], values["resend"], strict=True):
        if sample + resend > 1 + SUM_TOLERANCE:
            raise ValueError(f"sample + resend must be at most 1, not {sample} + {resend}")
    return Probabilities(*np.array([values[name] for name in Probabilities._fields]))
