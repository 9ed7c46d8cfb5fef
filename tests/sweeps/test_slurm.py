"""The Slurm script and its submission, without Slurm. scripts/slurm-check uses the real one."""

import json
import os
import shlex
import subprocess

import pytest

import aoifast as aoi
from sweeps.support import PATIENCE, study, write_study


@pytest.fixture
def path(tmp_path):
    return write_study(tmp_path / "study.toml", study())


def directives(script):
    return [shlex.split(line)[1] for line in script.splitlines() if line.startswith("#SBATCH")]


def test_the_script_asks_for_what_was_given(path, out, cli):
    options = "--shards 7 --cpus 4 --time 1-02:00:00 --partition short --account aoi"
    done = cli("slurm", path, "--out", out, *options.split(), "--directive=--mem=2G")
    assert done.out == (out / "slurm" / "sweep.sbatch").read_text()
    assert {*directives(done.out)} >= {
        *("--array=0-6", "--cpus-per-task=4", "--time=1-02:00:00", "--partition=short"),
        *("--account=aoi", "--mem=2G", "--signal=B:USR1@30", "--requeue"),
    }


def test_the_script_runs_its_shards_with_awkward_paths(tmp_path, cli):
    home = tmp_path / """it's "my" $HOME; `touch x` 100%"""
    home.mkdir()
    out = home / "the results"
    done = cli("slurm", write_study(home / "a b.toml", study()), "--out", out, "--shards", 2)
    log = f"--output={out}/slurm/sweep-".replace("%", "%%") + "%A_%a.log"
    assert log in directives(done.out)
    for task in "01":
        environment = os.environ | {"SLURM_ARRAY_TASK_ID": task}
        command = ["bash", out / "slurm" / "sweep.sbatch"]
        subprocess.run(command, env=environment, cwd=tmp_path, check=True, timeout=PATIENCE)
    assert len(aoi.load(out)) == 2
    assert list(tmp_path.iterdir()) == [home]


@pytest.mark.parametrize(
    "options",
    [
        ["--time", "soon"],
        ["--partition", "a\nb"],
        ["--directive", "--mem=1G\necho"],
        ["--directive", "mem=1G"],
        ["--shards", "0"],
    ],
)
def test_bad_options_write_nothing(options, path, out, cli):
    assert cli("slurm", path, "--out", out, "--shards", 2, *options).code == 2
    assert not out.exists()


def test_a_study_that_the_folder_would_refuse_is_not_queued(path, out, cli):
    aoi.sweep(study(seed=5), out)
    done = cli("slurm", path, "--out", out, "--shards", 2)
    assert (done.code, "seed was 5" in done.err) == (2, True)


@pytest.mark.parametrize(
    ("sbatch", "job", "message"),
    [
        ("echo '42;cluster'", 42, "submitted job 42"),
        ("echo 'Welcome'; echo 'Submitted batch job 7'", 7, "submitted job 7"),
        ("echo 'invalid partition' >&2; exit 1", None, "invalid partition"),
        ("echo 'try later'", None, "no job id"),
        (None, None, "not on the PATH"),
    ],
)
def test_submission_checks_the_answer(sbatch, job, message, path, out, tmp_path, cli, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    if sbatch:
        (tmp_path / "sbatch").write_text(f"#!/bin/sh\n{sbatch}\n")
        (tmp_path / "sbatch").chmod(0o755)
    done = cli("slurm", path, "--out", out, "--shards", 2, "--submit", "--json")
    assert message in done.err
    assert (done.code, json.loads(done.out or "{}").get("job")) == (0 if job else 1, job)
