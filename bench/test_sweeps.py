"""What a sweep costs beyond its simulations, how it grows, and what a second core gives."""

import itertools
import subprocess
import sys
import time

import pytest

import aoifast as aoi

NETWORK = {"users": 2, "age_limit": 5, "age_cap": 10, "sample_cost": 1, "transmit_cost": 5}

SHORT_POINTS = """\
policies = ["dpp"]
slots = 10
replications = 1
network = {{ users = 2, age_limit = 5, age_cap = 10, sample_cost = 1, transmit_cost = 5 }}

[sweep]
success = {{ start = 0.001, stop = 1, step = 0.001 }}
V = {{ start = 1, stop = {weights}, step = 1 }}
"""

# A process starts with its parent's peak memory, so the command is measured from a small one.
PEAK_MEMORY = """\
import resource, subprocess, sys
subprocess.run([sys.executable, "-m", "aoifast", *sys.argv[1:]], check=True, stdout=2)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(peak / (2**20 if sys.platform == "darwin" else 2**10))
"""


def megabytes_of(*arguments):
    command = [sys.executable, "-c", PEAK_MEMORY, *map(str, arguments)]
    return float(subprocess.run(command, check=True, capture_output=True).stdout)


@pytest.fixture
def folders(tmp_path):
    """A new folder for every round, or the later rounds would only resume."""
    return (tmp_path / f"results-{number}" for number in itertools.count())


def study(points, replications, slots):
    success = {"start": 0.5, "stop": 1, "num": points}
    keys = {"slots": slots, "replications": replications, "sweep": {"success": success}}
    return {"policies": ["dpp"], "network": NETWORK, **keys}


@pytest.mark.parametrize("points", [10**6, 10**5])
def test_short_points_in_python(measure, folders, tmp_path, points):
    path = tmp_path / "study.toml"
    path.write_text(SHORT_POINTS.format(weights=points // 1000))
    group, name = "A sweep of 10-slot points, on all cores", f"aoi.sweep, {points:,} points"
    rows = measure(group, name, points, "points", lambda: aoi.sweep(path, next(folders)), rounds=1)
    assert rows.count_rows() == points


@pytest.mark.parametrize("points", [10**6, 10**5])
def test_short_points_by_command(benchmark, tmp_path, points):
    path, out = tmp_path / "study.toml", tmp_path / "results"
    path.write_text(SHORT_POINTS.format(weights=points // 1000))
    benchmark.group = "A sweep of 10-slot points, on all cores"
    peak = benchmark.pedantic(megabytes_of, ("sweep", path, "--out", out), rounds=1)
    started = time.perf_counter()
    megabytes_of("status", out)
    status_seconds = time.perf_counter() - started
    files = len([*(out / "data").iterdir()])
    benchmark.extra_info.update(
        name=f"the command with its start-up, {points:,} points",
        work=points,
        unit="points",
        note=f"peak {peak:.0f} MB, {files} files, status in {status_seconds:.1f} s",
    )
    assert len(aoi.load(out, ["cost"])) == points


@pytest.mark.parametrize("swept", [True, False])
def test_one_replication_a_point(measure, folders, swept):
    runs, slots = 1024, 10**6
    network = aoi.Network(success=0.5, **NETWORK)

    def sweep():
        return aoi.sweep(study(runs, 1, slots), next(folders), n_jobs=1).count_rows()

    def simulate():
        return len(aoi.simulate(network, aoi.DPP(), slots, runs).cost)

    name = f"sweep, {runs:,} points" if swept else f"simulate, {runs:,} replications"
    group = "A sweep of one replication a point against simulate, on one core"
    assert measure(group, name, runs * slots, "slots", sweep if swept else simulate) == runs


@pytest.mark.parametrize("jobs", [2, 1])
@pytest.mark.parametrize(
    ("subject", "points", "replications"),
    [("a sweep of 64 points", 64, 32), ("one point of 2,048 replications", 1, 2048)],
)
def test_two_cores(measure, folders, subject, points, replications, jobs):
    slots = 10**6
    rows = measure(
        f"Two cores against one, {subject}",
        "two cores" if jobs == 2 else "one core",
        points * replications * slots,
        "slots",
        lambda: aoi.sweep(study(points, replications, slots), next(folders), n_jobs=jobs),
        rounds=2,
    )
    assert rows.count_rows() == points
