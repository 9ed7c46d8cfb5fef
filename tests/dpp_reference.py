"""Long-run values of DPP from a separate float64 implementation of the model."""

import aoifast as aoi
from support import PAPER

# network, V, cost
EXACT = [
    (PAPER.replace(users=1), 800, 1.3858696),
    (PAPER.replace(users=1, success=0.75, age_limit=4, age_cap=8, sample_cost=10), 50, 2.6367241),
]

UNEQUAL = aoi.Network(
    success=[0.9, 0.4], age_limit=[4.5, 7.3], age_cap=12, sample_cost=3, transmit_cost=1
)
TEN_USERS = PAPER.replace(users=10, success=0.8, age_limit=7, age_cap=15)

# At V = 800: network, cost, its standard error, sample rate, resend rate
SIMULATED = [
    (PAPER, 2.78608, 0.00029, 0.1641, 0.0817),
    (PAPER.replace(sample_cost=20), 8.54873, 0.00073, 0.144, 0.1349),
    (UNEQUAL, 1.03489, 7e-05, [0.1306, 0.0919], [0.0145, 0.1306]),
    (TEN_USERS, 5.85789, 0.00026, 0.0863, 0.0136),
]
