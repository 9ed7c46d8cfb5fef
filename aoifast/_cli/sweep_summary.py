"""What `aoifast sweep` prints when it ends."""

import shutil
import sys

import click

from aoifast._cli.output import print_json, print_table
from aoifast._model.checks import counted
from aoifast._simulation.results import with_interval
from aoifast._simulation.verdict import EXPLANATIONS
from aoifast._sweeps.comparison import Series, by_point, compare, point_count
from aoifast._sweeps.folder import Folder
from aoifast._sweeps.grid import Grid
from aoifast._sweeps.progress import duration
from aoifast._sweeps.runner import Finished
from aoifast._sweeps.shards import Shard

_MAX_LINES = 60
_MARKS = {
    "!": "the age limits are not met",
    "~": EXPLANATIONS["starting"],
    "?": "max_slots ran out before the cost was known to rtol",
}


def show(grid: Grid, folder: Folder, shard: Shard, finished: Finished, *, as_json: bool) -> None:
    # A shard that ends before the others has little to compare.
    series = compare(grid, folder) if shard.total == 1 or finished.complete else []
    failed = len(finished.failures)
    if as_json:
        names = ("points", "computed", "reused", "complete", "seconds")
        summary = {"out": str(folder), **{name: getattr(finished, name) for name in names}}
        policies = [each.overview() for each in series]
        print_json(summary | {"failed": failed, "policies": policies})
        return
    if series:
        _show_costs(grid, series)
    whose = f" of shard {shard.number}/{shard.total}" if shard.total > 1 else ""
    line = f"{counted(finished.points, 'point')}{whose} in {folder}: {finished.computed:,} computed"
    line += f" in {duration(finished.seconds)}"
    line += f", {finished.reused:,} already done" if finished.reused else ""
    line += f", {failed:,} failed (run the same command again to retry)" if failed else ""
    click.echo(line)


def _show_costs(grid: Grid, series: list[Series]) -> None:
    if grid.study.title:
        click.echo(grid.study.title)
    has_bound = len(series) > 1 and any(each.block.entry.name == "bound" for each in series)
    if point_count(grid) > _MAX_LINES:
        _show_overview(series, has_bound)
        return
    lines = [*by_point(grid)]
    axes = [*lines[0][0]]
    header = [*axes, *(each.label for each in series)]
    body = [[*map(str, point.values()), *map(_cell, series, rows)] for point, rows in lines]
    cells = " ".join(cell for line in body for cell in line)
    if not axes or not _fits(header, body):
        header = ["policy", *axes, "cost"]
        body = [line for each in series for line in _own_lines(each, axes)]
    legend = "Cost per slot" + (" ± 95% interval" if "±" in cells else "")
    click.echo(legend + (" (gap to the bound)" if has_bound else ""))
    print_table(header, body)
    for mark, meaning in _MARKS.items():
        if mark in cells:
            click.echo(f"{mark} {meaning}")
    click.echo()


def _own_lines(series: Series, axes: list[str]) -> list[list[str]]:
    points = enumerate(map(series.block.point, range(series.block.size)))
    return [
        [series.label, *(str(point.get(axis, "")) for axis in axes), _cell(series, row)]
        for row, point in points
    ]


def _fits(header: list[str], body: list[list[str]]) -> bool:
    width = sum(max(map(len, column)) + 3 for column in zip(header, *body, strict=True)) - 3
    return not sys.stdout.isatty() or width <= shutil.get_terminal_size().columns


def _cell(series: Series, row: int) -> str:
    if not series.saved[row]:
        return "missing"
    if series.infeasible[row]:
        return "infeasible"
    cost, halfwidth, gap = series.cost[row], series.halfwidth[row], series.gap[row]
    text = with_interval(cost, halfwidth) if halfwidth > 1e-9 * cost else f"{cost:#.5g}"
    text += f" ({gap:+z.1%})" if gap == gap else ""
    flags = (series.over_limits, series.starting, series.unconverged)
    return text + "".join(f" {mark}" for mark, on in zip(_MARKS, flags, strict=True) if on[row])


def _show_overview(series: list[Series], has_bound: bool) -> None:
    shown = {
        "policy": ("policy", ""),
        "rows": ("rows", ","),
        "infeasible": ("infeasible", ","),
        "min_cost": ("lowest cost", ".5g"),
        "max_cost": ("highest cost", ".5g"),
    }
    if has_bound:
        shown |= {"mean_gap": ("mean gap to bound", "+z.1%"), "max_gap": ("largest gap", "+z.1%")}
    lines = [
        ["" if each[key] is None else format(each[key], spec) for key, (_, spec) in shown.items()]
        for each in map(Series.overview, series)
    ]
    print_table([heading for heading, _ in shown.values()], lines)
    for each in series:
        flags = (each.over_limits & ~each.infeasible, each.starting, each.unconverged)
        for meaning, flag in zip(_MARKS.values(), flags, strict=True):
            if count := int(flag.sum()):
                click.echo(f"{each.label}, {counted(count, 'row')}: {meaning}")
    click.echo()
