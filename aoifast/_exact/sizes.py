"""The size limits of the exact methods, checked before any work starts."""

from aoifast._model.errors import TooLarge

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
