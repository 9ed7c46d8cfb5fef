"""The slot rule in plain Python, written from the model and sharing nothing with the kernel."""

from dataclasses import dataclass
from itertools import islice

import numpy as np

IDLE, SAMPLE, RESEND = 0, 1, 2
WORD = 2**32 - 1


def xoshiro128_plus(state):
    a, b, c, d = map(int, state)
    while True:
        yield (a + d) & WORD
        shifted = (b << 9) & WORD
        c ^= a
        d ^= b
        b ^= c
        a ^= d
        c ^= shifted
        d = (d << 11 | d >> 21) & WORD


def as_fraction(word):
    """A word is read as a signed number without its last bit, then scaled to [0, 1)."""
    return ((word ^ 2**31) >> 1) / 2**31


def draws(seed, replication, count):
    low, high = map(int, np.random.Philox(key=seed, counter=replication).random_raw(2))
    state = (low & WORD, low >> 32, high & WORD, high >> 32)
    return [as_fraction(word) for word in islice(xoshiro128_plus(state), count)]


@dataclass
class User:
    age: int = 1
    wait: int | None = None
    queue: float = 0.0


def best_of(offers):
    """The (user, action) of the highest positive offer; the first listed wins a tie."""
    best, choice = 0, (None, IDLE)
    for gain, user, action in offers:
        if gain > best:
            best, choice = gain, (user, action)
    return choice


def dpp(network, V, resend=True):
    def offers(users):
        for k, user in enumerate(users):
            stale = min(user.age + 1, network.age_cap)
            weight = user.queue * network.success[k]
            fresh_cost = network.sample_cost[k] + network.transmit_cost[k]
            yield weight * (stale - 1) - V * fresh_cost, k, SAMPLE
            if resend and user.wait is not None:
                yield weight * (stale - user.wait - 1) - V * network.transmit_cost[k], k, RESEND

    return lambda users: best_of(offers(users))


def index(sample, resend):
    def offers(users):
        for k, user in enumerate(users):
            yield sample(k, user.age), k, SAMPLE
            if user.wait is not None:
                yield resend(k, user.age, user.wait), k, RESEND

    return lambda users: best_of(offers(users))


def play_slot(network, users, sender, action, arrives):
    for k, user in enumerate(users):
        if k == sender and action == SAMPLE:
            user.wait = 0
        if k == sender and arrives:
            user.age, user.wait = user.wait + 1, None
        else:
            user.age = min(user.age + 1, network.age_cap)
            if user.wait is not None:
                user.wait += 1
                if user.wait >= network.age_cap - 1:
                    user.wait = None
        user.queue = max(user.queue - network.age_limit[k], 0) + user.age


def run(network, decide, fractions):
    """The fields of a Trace for one replication, each of shape (slots, users)."""
    users = [User() for _ in range(network.users)]
    slots = []
    for fraction in fractions:
        sender, action = decide(users)
        arrives = sender is not None and fraction < network.success[sender]
        play_slot(network, users, sender, action, arrives)
        slots.append(
            [
                (action * (k == sender), arrives and k == sender, u.age, u.wait or 0, u.queue)
                for k, u in enumerate(users)
            ]
        )
    names = ("action", "delivered", "age", "wait", "queue")
    return dict(zip(names, np.moveaxis(np.array(slots, float), 2, 0), strict=True))
