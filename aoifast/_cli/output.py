"""Results on standard output: tables for people, JSON for programs."""

import dataclasses
import json
import math
import shutil
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import click

_PIPE_WIDTH = 10_000


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return _plain({f.name: getattr(value, f.name) for f in dataclasses.fields(value)})
    if isinstance(value, Mapping):
        return {key: _plain(entry) for key, entry in value.items()}
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(value: Any) -> None:
    """Print dataclasses, mappings and arrays as strict JSON, in which NaN becomes null."""
    click.echo(json.dumps(_plain(value)))


def described(policy: object) -> dict[str, Any]:
    """A policy as JSON shows it."""
    return {"name": type(policy).__name__, **vars(policy)}


def print_age_pmf(age_pmf: Any) -> None:
    click.echo()
    shares = ([age, *(f"{share:.6f}" for share in row)] for age, row in enumerate(age_pmf.T, 1))
    print_table(["age", *(f"user {user}" for user in range(len(age_pmf)))], shares)


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table whose cells are never cut short."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for header in headers:
        table.add_column(header, justify="right", overflow="fold")
    for row in rows:
        table.add_row(*map(str, row))
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else _PIPE_WIDTH
    Console(width=width, markup=False, emoji=False, highlight=False).print(table)
