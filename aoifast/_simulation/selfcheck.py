"""A known-answer check that each build passes before its first use.

A build may meet a compiler or a CPU that it was never tested on, and wrong numbers must not pass
unnoticed. The check takes about two milliseconds.
"""

import zlib
from itertools import product

import numpy as np

from aoifast._kernels import Batch
from aoifast._model.arrays import Floats

_CHECKSUM = 0x072B477B
_RUNS = 18
# Past the end of a block, so that the wide counters take part.
_SLOTS = 300
_CAP = 9
_RULES = ("dpp", "alike", "random", "table")


def _install(batch: Batch, rule: str, success: Floats) -> None:
    ones = np.ones_like(success)
    if rule == "dpp":
        batch.use_dpp(3.3 + success, success, 90 * ones, 40 * ones, np.zeros(1), False)
    elif rule == "alike":
        batch.use_dpp(4.1 * ones, ones, 70 * ones, 0 * ones, np.array([33.3]), True)
    elif rule == "random":
        reach = np.array([[-0.01, 0.02], [-0.03, 0.04], [-0.02, 0.03]])
        batch.use_random(success + reach[:, :, np.newaxis, np.newaxis])
    else:
        ranks = np.arange(2 * _CAP + 3, dtype=np.float32) % 7
        ranks[3::4] *= -1
        batch.use_table(ranks, np.full((*success.shape, 3), (0, 2, 2)))


def checksum(batch_class: type[Batch]) -> int:
    """A digest of short runs of every rule, through the specialised and the general loops."""
    streams = (np.arange(1, 4 * _RUNS + 1, dtype=np.uint32) * np.uint32(2654435761)).reshape(-1, 4)
    digest = 0
    for rule, users, across_users in product(_RULES, (2, 5), (False, True)):
        success = (3 + np.arange(users)[np.newaxis] * (rule != "alike")) / 10
        points, caps = np.zeros(_RUNS, np.int64), np.array([_CAP])
        batch = batch_class(points, streams, caps, success, across_users, False)
        _install(batch, rule, success)
        batch.advance(_SLOTS)
        sums, queue = np.empty((9, _RUNS, users), np.int64), np.empty((_RUNS, users))
        batch.read(sums, queue)
        digest = zlib.crc32(sums.astype("<i8").tobytes() + queue.astype("<f8").tobytes(), digest)
    return digest


def passes(batch_class: type[Batch]) -> bool:
    return checksum(batch_class) == _CHECKSUM
