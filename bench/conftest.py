"""Prints the benchmarks as a table of rates and ratios."""

import platform
from collections import defaultdict

import pytest


@pytest.fixture
def measure(benchmark):
    """Time `call`, which does `work` of `unit`, as the row `name` of the comparison `group`."""

    def timed(group, name, work, unit, call, rounds=3):
        benchmark.group = group
        benchmark.extra_info.update(name=name, work=work, unit=unit)
        return benchmark.pedantic(call, rounds=rounds, warmup_rounds=1)

    return timed


def _rate(per_second):
    for size, prefix in ((1e6, " M"), (1e3, " k"), (1, "")):
        if per_second >= size:
            return f"{per_second / size:,.4g}{prefix}"
    return f"{per_second:.3g}"


def _saved_rates(session):
    """The rates of the run that --benchmark-compare names."""
    saved = [each for run in (session.compared_mapping or {}).values() for each in run.values()]
    return {each["fullname"]: each["extra_info"]["work"] / each["stats"]["min"] for each in saved}


def pytest_terminal_summary(terminalreporter, config):
    from aoifast._simulation import backends

    session = config._benchmarksession
    groups = defaultdict(list)
    for row in session.benchmarks:
        if row.stats.data:
            groups[row.group].append(row)
    saved = _saved_rates(session)
    write = terminalreporter.write_line
    terminalreporter.section("ratios")
    write(
        f"{platform.machine()}, {backends.selected().name} kernel; the best of each row's rounds."
    )
    write("The ratio is how many times as fast as a row the first row of its group is.")
    for title, rows in groups.items():
        write(f"\n{title}", bold=True)
        rates = [row.extra_info["work"] / row.stats.min for row in rows]
        for row, rate in zip(rows, rates, strict=True):
            info = row.extra_info
            ratio = "" if row is rows[0] else f"{rates[0] / rate:,.2f}×"
            change = f"{rate / saved[row.fullname] - 1:+.0%} " if row.fullname in saved else ""
            speed = f"{_rate(rate)} {info['unit']}/s"
            write(f"  {info['name']:<48}{speed:>22}{ratio:>12}  {change}{info.get('note', '')}")
