"""The cheapest FoRP and OFRP with probabilities free to take any value.

A user with share s has chances a + b ≤ s and c ≤ s (see `recursion`), and its limit fixes c. The
search for (a, b) follows two edges of their triangle, a + b = s and b = 0. That no inner point
is cheaper is an observation, which the tests check against a search of the whole space.
"""

import math
from dataclasses import replace

import numpy as np

from aoifast._exact import sizes
from aoifast._exact.allocation import allocate
from aoifast._exact.fresh import geometric_sum, least_delivery_rate
from aoifast._exact.frontier import Frontier
from aoifast._exact.rates import ROUNDING
from aoifast._exact.roots import least_feasible
from aoifast._exact.users import Users
from aoifast._model.arrays import Floats, Ints
from aoifast._model.errors import Infeasible
from aoifast._model.policies import Probabilities

# A probe just inside each end shows at once whether that end is a minimum, as it mostly is.
_FIRST_PLACES = np.array([0, 1e-7, 1e-3, 0.01, 0.04, 0.12, 0.25, 0.4, 0.6, 0.8, 1 - 1e-5, 1])
_ZOOM_PLACES = np.linspace(0, 1, 9)
_FIRST_UNITS = 32
_WINDOW = 6
_SHRINK = 4
_FINEST_SHARE = 1e-7
_AGES_PER_CHUNK = 2**15


def best_forp(users: Users) -> Probabilities:
    """Each user attempts just as often as its limit needs, in a share in proportion to that."""
    needed = _least_shares(users)
    schedule = _at_most_one(needed / needed.sum())
    sample = np.minimum(needed / schedule, 1)
    return Probabilities(schedule, sample, np.zeros_like(sample), sample)


def best_ofrp(users: Users) -> Probabilities:
    """For age_cap ≥ 3."""
    kinds, kind = users.kinds()
    advice = "'forp' has no such limit"
    sizes.check_size("age_cap", users.age_cap, sizes.MAX_SEARCH_CAP, advice)
    if len(kinds) > 1:
        sizes.check_size("users, when they differ,", len(users), sizes.MAX_SEARCH_USERS, advice)
        sizes.check_size(
            "users × age_cap, when users differ,",
            len(users) * users.age_cap,
            sizes.MAX_SEARCH_AGES,
            advice,
        )
    curves = _CostCurves(kinds, kind, _least_shares(users))
    shares = _best_shares(curves)
    sample, resend, sample_empty = np.minimum(curves.at(shares[:, None])[1:, :, 0] / shares, 1)
    return Probabilities(_at_most_one(shares), sample, np.minimum(resend, 1 - sample), sample_empty)


def _at_most_one(shares: Floats) -> Floats:
    """The shares, less a rounding error if that is what takes their sum past 1."""
    while max(sum(shares.tolist()), math.fsum(shares), float(shares.sum())) > 1:
        shares = shares * (1 - 2**-52 * math.sqrt(len(shares)))
    return shares


def _least_shares(users: Users) -> Floats:
    """The share of slots in which each user, sampling in all of them, just meets its limit."""
    limits, limit_of = np.unique(users.age_limit, return_inverse=True)
    # Aim a little low, so that rounding in `analyze` cannot show an age above the limit.
    delivery = least_delivery_rate(np.maximum(limits * (1 - 1e-13), 1), users.age_cap)
    needed = delivery[limit_of] / users.success
    total = float(needed.sum())
    shares = needed / max(total, 1)
    age = geometric_sum(shares * users.success, users.age_cap)
    if (age > users.age_limit * (1 + ROUNDING)).any():
        raise Infeasible(
            f"no randomized policy meets the limits: the users need schedule shares that sum to "
            f"{total:.6g}, which is {total - 1:.3g} more than the channel has (user "
            f"{users.label[needed.argmax()]} needs the most, {needed.max():.6g})"
        )
    return shares


class _CostCurves:
    """Each user's least cost as a function of its share."""

    def __init__(self, kinds: Users, kind: Ints, least: Floats) -> None:
        # Aim low by more than the rounding error of `Frontier`, which grows with the cap.
        margin = 1e-13 * kinds.age_limit + 2e-16 * kinds.age_cap**2
        self.kinds = replace(kinds, age_limit=kinds.age_limit - margin)
        self.kind = kind
        self.least = least

    def at(self, shares: Floats) -> Floats:
        """Cost, a, b and c along a new first axis, for shares of shape (users, any)."""
        # Users of one kind and share are solved once: a complex number sorts as the pair does.
        pairs, first, inverse = np.unique(
            self.kind[: len(shares), None] + 1j * shares, return_index=True, return_inverse=True
        )
        users, least = self.kinds.take(pairs.real.astype(int)), self.least[first // shares.shape[1]]
        best = np.array([users.cost(least, 0 * least), least, 0 * least, least])
        spare = np.flatnonzero(pairs.imag > least)
        chunk = max(_AGES_PER_CHUNK // users.age_cap, 128)
        for start in range(0, len(spare), chunk):
            rows = spare[start : start + chunk]
            found = _search_edges(users.take(rows), pairs.imag[rows])
            # FoRP stands unless it is really beaten.
            best[:, rows] = np.where(found[0] < best[0, rows], found, best[:, rows])
        return best[:, inverse.reshape(shares.shape)]


def _best_shares(curves: _CostCurves) -> Floats:
    """Divide the spare share on a coarse lattice, then on finer ones around the best division."""
    least = curves.least
    count, spare = len(least), 1 - float(least.sum())
    if spare <= 0:
        return least
    if len(curves.kinds) == 1 and (count > sizes.MAX_SEARCH_USERS or _equal_is_best(curves)):
        return np.full(count, 1 / count)
    budget, width = _FIRST_UNITS, _FIRST_UNITS + 1
    lowest, cost = np.zeros(count, dtype=np.int64), math.inf
    while True:
        window = lowest[:, None] + np.arange(width)
        costs = curves.at(least[:, None] + spare * np.minimum(window / budget, 1))[0]
        chosen = allocate(costs, budget - int(lowest.sum()))
        units, previous, cost = lowest + chosen, cost, costs[np.arange(count), chosen].sum()
        held_back = (chosen == width - 1) | ((chosen == 0) & (lowest > 0))
        if not (held_back.any() and cost < previous * (1 - 1e-10)):
            if budget * _FINEST_SHARE >= math.sqrt(count):
                return np.asarray(least + spare * units / budget)
            units, budget = units * _SHRINK, budget * _SHRINK
        lowest, width = np.maximum(units - _WINDOW, 0), 2 * _WINDOW + 1


def _equal_is_best(curves: _CostCurves) -> bool:
    """Whether identical users' curve lies above its tangent at the equal share."""
    count, least = len(curves.least), float(curves.least[0])
    if count == 1:
        return True
    equal, reach = 1 / count, 1 / count - least
    below = np.append(np.linspace(-1, 0, 12, endpoint=False), -1e-3)
    above = np.append(1e-3, np.geomspace(0.1, count - 1, 16))
    offsets = np.concatenate([below, above, [0]])
    costs = curves.at(equal + reach * offsets[np.newaxis])[0, 0]
    slopes = (costs[:-1] - costs[-1] * (1 - 1e-10)) / offsets[:-1]
    return bool(slopes[: len(below)].max() <= slopes[len(below) :].min())


def _search_edges(users: Users, shares: Floats) -> Floats:
    """Cost, a, b and c at the best point of either edge."""
    count = len(users)
    users, shares = users.take(np.tile(np.arange(count), 2)[:, None]), np.tile(shares, 2)[:, None]
    resends = np.repeat([1.0, 0.0], count)[:, None]

    def slack_at_full_c(a: Floats) -> Floats:
        return _slack(Frontier.of(users, a, resends * (shares - a)), shares) - _tolerance(users)

    # Below this a, even c = s misses the limit.
    least_a = least_feasible(slack_at_full_c, shares, _tolerance(users))
    best = np.full((4, 2 * count), np.inf)
    rows = np.arange(2 * count)
    places = np.tile(_FIRST_PLACES, (2 * count, 1))
    while len(rows):
        share = shares[rows]
        a = np.minimum(least_a[rows] + places * (share - least_a[rows]), share)
        found = _cheapest_c(users.take(rows), a, resends[rows] * (share - a), share)
        each, place = np.arange(len(rows)), found[0].argmin(axis=1)
        found = found[:, each, place]
        best[:, rows] = np.where(found[0] < best[0, rows], found, best[:, rows])
        low = places[each, np.maximum(place - 1, 0)]
        high = places[each, np.minimum(place + 1, places.shape[1] - 1)]
        wide = high - low > 1e-4 * (high + 0.01)
        rows, places = rows[wide], low[wide, None] + (high - low)[wide, None] * _ZOOM_PLACES
    with_resends, without = best[:, :count], best[:, count:]
    return np.where(with_resends[0] < without[0], with_resends, without)


def _cheapest_c(users: Users, a: Floats, b: Floats, shares: Floats) -> Floats:
    """Cost (infinite if the limit is out of reach), a, b and c."""
    frontier = Frontier.of(users, a, b)
    c = least_feasible(lambda c: _slack(frontier, c), shares + 0 * a, _tolerance(users))
    return np.array([np.where(_slack(frontier, c) >= 0, frontier.cost(c), np.inf), a, b, c])


def _slack(frontier: Frontier, c: Floats) -> Floats:
    """limit/age − 1, which is close to linear in the probabilities."""
    cap, below_cap = frontier.users.age_cap, frontier.below_cap(c)
    return (below_cap - (cap - frontier.users.age_limit)) / (cap - below_cap)


def _tolerance(users: Users) -> Floats:
    """The slack that is not worth using up."""
    return 1e-12 * np.minimum(users.age_cap / users.age_limit - 1, 1) + 1e-15 * users.age_cap
