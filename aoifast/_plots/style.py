"""One look per policy. Markers and dashes repeat what colour says, for print."""

import zlib
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import to_hex, to_rgb

from aoifast._plots.rows import Rows

INK = "#444444"
_DASHES: tuple[Any, ...] = ("-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2)), (0, (8, 2)))
_MARKERS = "os^Dv<>ph"


class Style(NamedTuple):
    color: str
    marker: str
    linestyle: Any = "-"


# The colours are from Okabe and Ito's and Paul Tol's palettes for colour-blind readers.
_POLICIES = {
    "dpp": Style("#0072b2", "o"),
    "ofrp": Style("#d55e00", "s"),
    "forp": Style("#009e73", "^"),
    "bound": Style("#000000", "", _DASHES[1]),
    "optimal": Style("#777777", "*", _DASHES[2]),
    "dpp_no_resend": Style("#56b4e9", "v", _DASHES[3]),
    "max_age": Style("#e69f00", "D", _DASHES[4]),
    "max_weight": Style("#999933", "<", _DASHES[3]),
    "whittle": Style("#cc79a7", ">"),
    "threshold": Style("#332288", "p"),
    "round_robin": Style("#44aa99", "h", _DASHES[2]),
}
_CUSTOM = (
    Style("#882255", "P"),
    Style("#117733", "d"),
    Style("#aa4499", "*"),
    Style("#8c510a", "D"),
)


def policy_styles(names: Iterable[str]) -> dict[str, Style]:
    """A custom policy's style follows from its name, unless another here has taken it."""
    styles: dict[str, Style] = {}
    for name in sorted({*names}):
        first = zlib.crc32(name.encode())
        turns = [_CUSTOM[(first + turn) % len(_CUSTOM)] for turn in range(len(_CUSTOM))]
        options = [style._replace(linestyle=dashes) for dashes in _DASHES for style in turns]
        free = next((style for style in options if style not in styles.values()), options[0])
        styles[name] = _POLICIES.get(name, free)
    return styles


def series_styles(
    rows: Rows, series: list[str], *, joined: bool = True
) -> dict[tuple[int, ...], Style]:
    """A style for each line, by its codes on `policy` and then `series`."""
    policies = rows.axes["policy"].levels
    bases = policy_styles(policy.name for policy in policies)
    lines: dict[str, list[tuple[int, ...]]] = {}
    for key in rows.keys(["policy", *series]):
        lines.setdefault(policies[key["policy"]].name, []).append(tuple(key.values()))
    return {
        key: _variant(bases[name], number, len(keys), boldly=len(lines) == 1 or not joined)
        for name, keys in lines.items()
        for number, key in enumerate(keys)
    }


def line_key(line: Rows, series: list[str]) -> dict[str, int]:
    return {name: int(line.axes[name].codes[0]) for name in ("policy", *series)}


def _variant(base: Style, number: int, count: int, *, boldly: bool) -> Style:
    """The lines of one policy differ in dashes, and `boldly` in shade and marker too."""
    if count == 1:
        return base
    color, marker = np.array(to_rgb(base.color)), base.marker
    if boldly or count > 2:
        shade = -0.6 + number / (count - 1) if color.any() else 0.65 * number / (count - 1)
        color = color * (1 + shade) if shade < 0 else color + (1 - color) * shade
    if boldly and marker:
        marker = _MARKERS[(_MARKERS.find(marker) + number) % len(_MARKERS)]
    dashes = _DASHES[(_DASHES.index(base.linestyle) + number) % len(_DASHES)]
    return Style(to_hex(tuple(color)), marker, dashes)
