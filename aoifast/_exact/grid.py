"""The cheapest FoRP and OFRP whose probabilities are multiples of a step."""

import math

import numpy as np

from aoifast._exact import sizes
from aoifast._exact.allocation import allocate
from aoifast._exact.fresh import geometric_sum, least_delivery_rate
from aoifast._exact.frontier import Frontier
from aoifast._exact.rates import ROUNDING
from aoifast._exact.users import Users
from aoifast._model.arrays import Floats, Ints
from aoifast._model.errors import Infeasible
from aoifast._model.policies import Probabilities

_PAIRS_PER_CHUNK = 8_192
_POINTS_PER_PRODUCT = 2**16


def grid_values(step: float) -> Floats:
    """The multiples of `step` from 0 to 1: 0.35, not 0.35000000000000003."""
    sizes.check_size(
        "1/step", int(min(1 / step, 1e18)), sizes.MAX_GRID_STEPS, "Leave step out for any precision"
    )
    steps = math.floor(1 / step + 1e-9)
    if abs(steps * step - 1) < 1e-9:
        return np.arange(steps + 1) / steps
    return np.round(np.arange(steps + 1) * step, 14)


def best_on_grid(users: Users, values: Floats, resends: bool, share: float | None) -> Probabilities:
    """Every user gets `share` if that is given. Otherwise the shares are on the grid too."""
    kinds, kind = users.kinds()
    limit = kinds.age_limit * (1 + ROUNDING)
    needed = least_delivery_rate(limit, users.age_cap) / kinds.success
    if share is None:
        fewest = np.searchsorted(values * values[-1], needed)
        spare = _spare_steps(users, needed[kind], fewest[kind], values)
        shares = values[fewest[:, np.newaxis] + np.arange(spare + 1)]
    else:
        _check_equal_share(kinds, float(needed[0]), share, float(values[-1]))
        spare, shares = 0, np.array([[share]])
    _check_work(shares.size * resends, len(values), users.age_cap, len(users) * spare**2)
    best = np.array(
        [_fresh(kinds.take(k), needed[k], shares[k], values) for k in range(len(kinds))]
    )
    if resends:
        for k, column in np.ndindex(shares.shape):
            found = _with_resends(kinds.take(k), float(limit[k]), shares[k, column], values)
            # FoRP stands unless it is really beaten.
            if found[0] < best[k, column, 0] * (1 - ROUNDING):
                best[k, column] = found
    chosen = allocate(best[kind, :, 0], spare) if spare else np.zeros_like(kind)
    return Probabilities(shares[kind, chosen], *best[kind, chosen, 1:].T)


def _spare_steps(users: Users, needed: Floats, fewest: Ints, values: Floats) -> int:
    """The steps of share left when each user has the fewest that serve it."""
    spare = len(values) - 1 - int(fewest.sum())
    if spare < 0:
        total = fewest.sum() * values[1]
        raise Infeasible(
            f"no randomized policy with step={values[1]:g} meets the limits: the users need "
            f"schedule shares that sum to {total:.6g}, which is {total - 1:.3g} more than the "
            f"channel has (user {users.label[needed.argmax()]} needs the most; off the grid the "
            f"sum is {needed.sum():.6g})"
        )
    return spare


def _check_equal_share(user: Users, needed: float, share: float, top: float) -> None:
    if needed > share * top:
        age = geometric_sum(user.success * share * top, user.age_cap)[0]
        raise Infeasible(
            f"no randomized policy on the grid meets the limits: with a schedule share of "
            f"{share:.6g} each, the least mean age is {age:.6g}, which is "
            f"{age - user.age_limit[0]:.3g} above the age_limit of {user.age_limit[0]:g}"
        )


def _check_work(searches: int, values: int, age_cap: int, allocation_steps: int) -> None:
    # The weights put each part in units of one multiplication of a matrix product.
    per_search = values**2 // 2 * (values * (age_cap + 16) + 100 * age_cap)
    sizes.check_size(
        f"the work of this grid search ({values:,} values a probability), in operations,",
        searches * per_search + 30 * allocation_steps,
        sizes.MAX_GRID_WORK,
        "Use a larger step, or leave step out",
    )


def _fresh(user: Users, needed: float, shares: Floats, values: Floats) -> Floats:
    """FoRP's cost, sample, resend and sample_empty, in a row for each share that is enough."""
    sample = values[np.minimum(np.searchsorted(values, needed / shares), len(values) - 1)]
    never = np.zeros_like(sample)
    return np.column_stack([user.cost(shares * sample, never), sample, never, sample])


def _with_resends(user: Users, limit: float, share: float, values: Floats) -> Floats:
    """OFRP's cost, sample, resend and sample_empty.

    The age does not always fall as sample_empty rises, so every grid point is tested.
    """
    index = np.arange(len(values))
    samples, resends = np.nonzero(index[:, np.newaxis] + index < len(values))
    best = np.full(4, np.inf)
    for start in range(0, len(samples), _PAIRS_PER_CHUNK):
        part = slice(start, start + _PAIRS_PER_CHUNK)
        sample, resend = values[samples[part]], values[resends[part]]
        frontier = Frontier.of(user, share * sample, share * resend)
        by_pair, by_c = frontier.limit_factors(limit, share * values[1:])
        rows = max(_POINTS_PER_PRODUCT // len(values), 1)
        meets = np.concatenate(
            [by_pair[row : row + rows] @ by_c >= 0 for row in range(0, len(sample), rows)]
        )
        first = meets.argmax(axis=1)
        empty = values[first + 1]
        cost = np.where(meets[np.arange(len(first)), first], frontier.cost(share * empty), np.inf)
        if cost[pair := cost.argmin()] < best[0]:
            best = np.array([cost[pair], sample[pair], resend[pair], empty[pair]])
    return best
