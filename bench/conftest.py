"""Prints the benchmarks as a table of rates and ratios."""

import platform
import time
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


@pytest.fixture
def race(benchmark):
    """Time contenders, given as {name: (call, work)}, in turns. Returns what each call returned.

    Even an idle virtual machine changes speed from second to second. Many short turns give every
    contender the same quiet moments. pytest-benchmark times the first, and the rest run between
    its rounds.
    """

    def timed(group, unit, contenders, rounds):
        (name, (call, work)), *rivals = contenders.items()
        results, rates = {}, defaultdict(float)

        def others():
            for rival, (rival_call, rival_work) in rivals:
                started = time.perf_counter()
                results[rival] = rival_call()
                rates[rival] = max(rates[rival], rival_work / (time.perf_counter() - started))

        benchmark.group = group
        results[name] = benchmark.pedantic(call, setup=others, rounds=rounds, warmup_rounds=1)
        benchmark.extra_info.update(name=name, work=work, unit=unit, rivals=dict(rates))
        return results

    return timed


def _rate(per_second):
    for size, prefix in ((1e6, " M"), (1e3, " k"), (1, "")):
        if per_second >= size:
            return f"{per_second / size:,.4g}{prefix}"
    return f"{per_second:.3g}"


def _rates(info, seconds):
    return {info["name"]: info["work"] / seconds, **info.get("rivals", {})}


def _saved_rates(session):
    """The rates of the run that --benchmark-compare names, by test and contender."""
    saved = [each for run in (session.compared_mapping or {}).values() for each in run.values()]
    return {each["fullname"]: _rates(each["extra_info"], each["stats"]["min"]) for each in saved}


def pytest_terminal_summary(terminalreporter, config):
    from aoifast._simulation import backends

    session = config._benchmarksession
    saved, groups = _saved_rates(session), defaultdict(list)
    for test in (test for test in session.benchmarks if test.stats.data):
        info, before = test.extra_info, saved.get(test.fullname, {})
        for name, rate in _rates(info, test.stats.min).items():
            change = f"{rate / before[name] - 1:+.0%} " if name in before else ""
            groups[test.group].append((name, rate, info["unit"], change + info.get("note", "")))
    write = terminalreporter.write_line
    terminalreporter.section("ratios")
    write(
        f"{platform.machine()}, {backends.selected().name} kernel; the best of each row's rounds."
    )
    write("A row's ratio is the rate of its group's first row divided by its own.")
    for title, rows in groups.items():
        write(f"\n{title}", bold=True)
        for place, (name, rate, unit, note) in enumerate(rows):
            ratio = f"{rows[0][1] / rate:,.2f}×" if place else ""
            write(f"  {name:<52}{f'{_rate(rate)} {unit}/s':>22}{ratio:>11}  {note}".rstrip())
