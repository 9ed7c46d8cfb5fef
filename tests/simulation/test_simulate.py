"""What `simulate` accepts and returns."""

import pickle
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import aoifast as aoi
from support import PAPER


def test_shapes_and_extras_only_on_request():
    run = aoi.simulate(PAPER.replace(users=3), aoi.DPP(), slots=1e3, replications=5)
    assert run.cost.shape == (5,) and run.slots == 1000
    for values in (run.age, run.sample_rate, run.resend_rate, run.delivery_rate, run.queue):
        assert values.shape == (5, 3)
    assert run.age_pmf is None and run.trace is None
    assert aoi.simulate(PAPER, aoi.MaxAge(), 10).queue is None


def test_a_run_survives_pickling():
    run = aoi.simulate(PAPER, aoi.IndexPolicy(lambda user, age: age), 100, 2, trace=True)
    copy = pickle.loads(pickle.dumps(run))
    np.testing.assert_array_equal(copy.trace.age, run.trace.age)
    assert repr(copy) == repr(run)


def test_summary_uses_students_t():
    run = aoi.simulate(PAPER, aoi.DPP(), 10**4, 5)
    summary = run.summary()
    assert summary.cost == run.cost.mean()
    assert summary.cost_halfwidth == pytest.approx(2.776445 * run.cost.std(ddof=1) / 5**0.5)
    expected = 2.776445 * run.age.std(axis=0, ddof=1) / 5**0.5
    np.testing.assert_allclose(summary.age_halfwidth, expected, rtol=1e-6)


def test_one_replication_has_no_interval():
    run = aoi.simulate(PAPER, aoi.DPP(), 100, 1)
    assert np.isnan(run.summary().cost_halfwidth)
    assert "nan" not in repr(run)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"slots": 0}, "slots must be a whole number from 1 to"),
        ({"slots": 10.5}, "slots must be .*not 10.5"),
        ({"slots": 10**20}, "slots must be"),
        ({"warmup": -1}, "warmup must be .*not -1"),
        ({"replications": float("nan")}, "replications must be .*not nan"),
        ({"replications": 10**8}, "replications × users must be at most"),
        ({"seed": None}, "seed must be .*not None"),
        ({"n_jobs": 0}, "n_jobs must be .*not 0"),
        ({"n_jobs": 1.5}, "n_jobs must be .*not 1.5"),
        ({"trace": "yes"}, "trace must be True or False"),
        ({"trace": True}, "a trace needs .* at most 50,000,000"),
        ({"policy": "dpp"}, "policy must be a policy such as"),
        ({"policy": aoi.DPP}, "policy must be a policy such as"),
        ({"policy": aoi.FoRP(0.6, 1)}, "schedule must sum to at most 1.*1.2 over 2 users"),
        ({"policy": aoi.FoRP([0.1] * 3, 1)}, "schedule has 3 values.* for 2 users"),
        ({"network": {}}, "network must be an aoifast.Network"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        aoi.simulate(**{"network": PAPER, "policy": aoi.DPP()} | arguments)


@pytest.mark.parametrize(
    "call",
    [
        "simulate(net, aoi.DPP(), 10**12, 1)",
        "simulate(net.replace(users=1000), aoi.DPP(), 10**12, 64, n_jobs=2)",
        "estimate(net, aoi.DPP(), 1e-9, max_slots=10**14, n_jobs=2)",
    ],
)
def test_ctrl_c_ends_an_endless_run(call):
    program = (
        f"import aoifast as aoi; from aoifast import Network; net = {PAPER!r}\n"
        f"aoi.estimate(net, aoi.DPP(), 0.1); print(flush=True); aoi.{call}"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program], text=True, **pipes) as process:
        try:
            process.stdout.readline()
            time.sleep(0.3)
            process.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in process.communicate(timeout=20)[1]
        finally:
            process.kill()
