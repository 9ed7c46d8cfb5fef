"""Long-run rates, and the cost and the test of the limits that follow from them."""

from typing import NamedTuple

import numpy as np

from aoifast._model.arrays import Bools, Floats

# An age computed within this fraction of its limit counts as meeting it.
LIMIT_TOLERANCE = 1e-9
# What the searches put down to rounding, well inside the tolerance above.
ROUNDING = 1e-12


class Steady(NamedTuple):
    """Steady states of users: `age_pmf` has the shape of the rates plus an axis of ages."""

    age_pmf: Floats
    sample_rate: Floats
    resend_rate: Floats


def mean_age(age_pmf: Floats) -> Floats:
    """Σ j·P(age = j) over the last axis."""
    cap = age_pmf.shape[-1]
    # Not a matrix product, whose rounding depends on a row's place in the batch.
    return np.asarray(np.clip((age_pmf * np.arange(1.0, cap + 1)).sum(axis=-1), 1, cap))


def cost_rate(
    sample_cost: Floats, transmit_cost: Floats, sample_rate: Floats, resend_rate: Floats
) -> Floats:
    """The cost per slot."""
    return (sample_cost + transmit_cost) * sample_rate + transmit_cost * resend_rate


def within_limits(age: Floats, age_limit: Floats) -> Bools:
    """Whether every user, along the last axis, meets its limit."""
    return np.asarray((age <= age_limit * (1 + LIMIT_TOLERANCE)).all(axis=-1))
