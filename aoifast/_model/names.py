"""What studies and the command line call the built-in policies."""

import re
from collections.abc import Iterable
from typing import Any

from aoifast._model import checks
from aoifast._model.baselines import MaxAge, MaxWeight, RoundRobin, Threshold, Whittle
from aoifast._model.policies import DPP, OFRP, FoRP

# Each name's class, and the arguments that the name fixes.
NAMED_POLICIES: dict[str, tuple[Any, dict[str, Any]]] = {
    "dpp": (DPP, {}),
    "dpp_no_resend": (DPP, {"resend": False}),
    "forp": (FoRP, {}),
    "ofrp": (OFRP, {}),
    "max_age": (MaxAge, {}),
    "max_weight": (MaxWeight, {}),
    "whittle": (Whittle, {}),
    "threshold": (Threshold, {}),
    "round_robin": (RoundRobin, {}),
}


def policy_name(text: str, known: Iterable[str]) -> str:
    """The known name that `text` spells, in any case and with any separators."""
    by_letters = {name.replace("_", ""): name for name in known}
    letters = re.sub(r"[\s_-]", "", text).lower()
    if letters not in by_letters:
        raise checks.unknown("policy", text, by_letters.values())
    return by_letters[letters]
