"""Columns of numbers from a CSV file, as people and spreadsheets write them."""

import csv
import re
from collections.abc import Callable
from decimal import Decimal
from pathlib import Path
from typing import Any

from aoifast._model.checks import counted

# The semicolon is first so that a lone column may have decimal commas.
_DELIMITERS = ";,\t| "
_LINES_BEFORE_HEADER = 100
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([, ']\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. ']\d{3})+(,\d*)?"),
}
# Not every "#": a spreadsheet's #N/A must be refused, and not drop its row unseen.
_COMMENT = re.compile(r"#([\s\d.]|$)")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?")


def read_csv(
    source: str, path: Path, is_known: Callable[[str], bool]
) -> tuple[list[tuple[str, list[Any]]], list[int]]:
    """The named columns, and the line number of each of their rows."""
    lines = source.split("\n")
    top, delimiter = _header_line(lines, path, is_known)
    header = _cells(lines[top], delimiter)
    width = max(place for place, name in enumerate(header) if name) + 1
    rows, numbers = [], []
    for number, line in enumerate(lines[top + 1 :], top + 2):
        cells = _cells(line, delimiter)
        if not any(cells) or _COMMENT.match(cells[0]) or cells == header:
            continue
        if len(cells) < width or any(cells[width:]):
            raise ValueError(
                f"{path}, line {number}: {counted(len(cells), 'value')} for {width} columns in "
                f"{line.strip()[:80]!r}; quote values that hold the separator {delimiter!r}"
            )
        rows.append(cells)
        numbers.append(number)
    # Only the leading column may lack a name: that is how pandas and R write row labels.
    for place in range(1, width):
        if not header[place] and any(row[place] for row in rows):
            raise ValueError(f"{path}, line {top + 1}: column {place + 1} has values but no name")
    columns = [(name, [row[place] for row in rows]) for place, name in enumerate(header) if name]
    marks = _decimal_marks([cells for _, cells in columns], delimiter)

    def parsed(name: str, cell: str, line: int) -> Any:
        try:
            return _value(cell, marks)
        except ValueError as error:
            raise ValueError(f"{path}, line {line}: {name} {error}") from None

    return [
        (name, [parsed(name, *cell) for cell in zip(cells, numbers, strict=True)])
        if is_known(name)
        else (name, cells)
        for name, cells in columns
    ], numbers


def _cells(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        cells = line.split(None if delimiter == " " else delimiter)
    else:
        line = line.strip() if delimiter == " " else line
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    return [cell.strip() for cell in cells]


def _header_line(lines: list[str], path: Path, is_known: Callable[[str], bool]) -> tuple[int, str]:
    """The line and delimiter that give the most parameter names, and the fewest other cells."""

    def score(candidate: tuple[int, str]) -> tuple[int, int]:
        names = [name for name in _cells(lines[candidate[0]], candidate[1]) if name]
        known = sum(map(is_known, names))
        # Prose split at its spaces is a title, whatever parameters it mentions.
        return (0, 0) if candidate[1] == " " and known < len(names) else (known, -len(names))

    tops = range(min(len(lines), _LINES_BEFORE_HEADER))
    best = max(((top, delimiter) for top in tops for delimiter in _DELIMITERS), key=score)
    if score(best)[0] == 0:
        first = next((line for line in lines if line.strip()), "")
        raise ValueError(
            f"{path} needs a header line of parameter names, such as success,age_limit; it begins "
            f"with {first[:80]!r}"
        )
    return best


def _decimal_marks(columns: list[list[str]], delimiter: str) -> str:
    """The decimal marks that the file may be using: one, if any of its numbers settles it."""
    seen = set()
    for cell in {cell for cells in columns for cell in cells if not cell.isdigit()}:
        fitting = [mark for mark in ".," if _number(cell, mark) is not None]
        if len(fitting) == 1:
            seen.add(fitting[0])
    if not seen and delimiter == ",":
        return "."
    return seen.pop() if len(seen) == 1 else ".,"


def _number(cell: str, mark: str) -> float | None:
    if cell.isdecimal():
        return int(cell)
    digits = cell.removesuffix("%").rstrip()
    if _GROUPED[mark].fullmatch(digits):
        digits = re.sub(rf"[^\d+\-{mark}]", "", digits)
    elif mark == "," and "." in digits:
        return None
    digits = digits.replace(mark, ".")
    if not _NUMBER.fullmatch(digits):
        return None
    return float(Decimal(digits).scaleb(-2) if cell.endswith("%") else digits)


def _value(cell: str, marks: str) -> Any:
    if cell.startswith("[") and cell.endswith("]"):
        if ";" in cell:
            return [_value(entry.strip(), ".,") for entry in cell[1:-1].split(";")]
        return [_value(entry, ".") for entry in cell[1:-1].replace(",", " ").split()]
    if not cell:
        raise ValueError("is empty")
    # Spreadsheets mark a number kept as text with ' or ="...".
    cell = cell.removeprefix("=").strip("'\"")
    readings = {_number(cell, mark) for mark in marks} - {None}
    if len(readings) > 1:
        low, high = sorted(readings)  # type: ignore[type-var]
        raise ValueError(
            f"{cell!r} could mean {low:g} or {high:g}; write it with no thousands separator, or "
            "with another number of decimals"
        )
    if not readings:
        raise ValueError(f"must be a number, not {cell!r}")
    return readings.pop()
