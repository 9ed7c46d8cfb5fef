"""The networks that the kernel is timed on."""

import aoifast as aoi

V = 800
PAPER = aoi.Network(users=2, success=0.5, age_limit=5, age_cap=10, sample_cost=1, transmit_cost=5)


def network_of(users):
    """The paper's setting, or one as loaded as its ten-user one (limit 7, cap 15).

    Success is a short binary fraction, so that float32 and float64 peers agree to the last bit.
    """
    if users <= 2:
        return PAPER.replace(users=users)
    limit = max(5, round(0.7 * users))
    return PAPER.replace(users=users, success=13 / 16, age_limit=limit, age_cap=2 * limit + 1)
