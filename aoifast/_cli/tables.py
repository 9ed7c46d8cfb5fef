"""Tables of text on standard output."""

from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

Lines = Sequence[Sequence[str]]

# A file or a pipe has no edge to fold at.
_UNLIMITED = 10_000


def _console() -> Console:
    console = Console()
    return console if console.is_terminal else Console(width=_UNLIMITED)


def _table(header: Sequence[str], lines: Lines) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for name in header:
        table.add_column(
            Text(name), justify="left" if name == "policy" else "right", overflow="fold"
        )
    for line in lines:
        table.add_row(*map(Text, line))
    return table


def fits(header: Sequence[str], lines: Lines) -> bool:
    return Console(width=_UNLIMITED).measure(_table(header, lines)).maximum <= _console().width


def print_table(header: Sequence[str], lines: Lines) -> None:
    _console().print(_table(header, lines))
