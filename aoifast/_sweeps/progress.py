"""Progress on standard error: a bar in a terminal, and plain lines anywhere else."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

# Called with the points finished and the share of the work done, at least once a tick.
Report = Callable[[int, float], None]

_UNITS = ((365 * 86400, "years"), (86400, "days"), (3600, "h"), (60, "min"))


def duration(seconds: float) -> str:
    size, unit = next(((size, unit) for size, unit in _UNITS if seconds >= 2 * size), (1, "s"))
    amount = seconds / size
    return f"{amount:,.0f} {unit}" if amount >= 10 else f"{amount:.1f} {unit}"


@contextlib.contextmanager
def reporting(points: int, *, shown: bool) -> Iterator[Report]:
    if not shown:
        yield lambda done, share: None
    elif sys.stderr.isatty() or "ipykernel" in sys.modules:
        with _bar(points) as report:
            yield report
    else:
        yield _lines(points)


@contextlib.contextmanager
def _bar(points: int) -> Iterator[Report]:
    from rich import progress
    from rich.console import Console

    columns = (
        progress.SpinnerColumn(),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TextColumn(f"{{task.fields[done]:,}}/{points:,} points"),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        line = bar.add_task("sweep", total=1.0, done=0)
        yield lambda done, share: bar.update(line, completed=share, done=done)


def _lines(points: int) -> Report:
    started = time.monotonic()
    due = 2.0

    def report(done: int, share: float) -> None:
        nonlocal due
        elapsed = time.monotonic() - started
        if elapsed >= due:
            # Ever rarer, so that the log of a long job stays short.
            due = elapsed + min(max(elapsed / 4, 2.0), 600.0)
            left = f", about {duration(elapsed * max(1 / share - 1, 0))} left" if share else ""
            line = f"{done:,}/{points:,} points, {share:.0%} in {duration(elapsed)}{left}"
            print(line, file=sys.stderr, flush=True)

    return report
