"""The size limits of the exact methods, checked before any work starts."""

from aoifast._exact.states import count_joint_states, count_states
from aoifast._model import checks
from aoifast._model.errors import TooLarge
from aoifast._model.index import longest_wait
from aoifast._model.network import Network

MAX_DISTRIBUTION_ENTRIES = 10**8
MAX_CHAIN_CAP = 1_000
MAX_INDEX_STATES = 250_000
MAX_OPTIMAL_STATES = 60_000
MAX_BOUND_STATES = 5_000_000
MAX_SEARCH_CAP = 2_000
MAX_SEARCH_USERS = 2_000
MAX_SEARCH_AGES = 250_000
MAX_GRID_STEPS = 10_000
MAX_GRID_WORK = 10**12


def check_size(what: str, size: int, limit: int, advice: str) -> None:
    """Raise TooLarge if `size` is past `limit`."""
    if size > limit:
        amount = f"{size:,}" if size < 10**18 else "over 10^18"
        raise TooLarge(f"{what} is {amount}; the limit is {limit:,}. {advice}")


def check_optimal_size(network: Network) -> None:
    """Raise TooLarge if `optimal_cost` cannot serve the network."""
    cap = network.age_cap
    check_size(
        f"the number of joint states for {checks.counted(network.users, 'user')} at age_cap "
        f"{cap:,}",
        count_joint_states(count_states(cap, longest_wait(cap)), network.users),
        MAX_OPTIMAL_STATES,
        "Use lower_bound, which serves any number of users",
    )
