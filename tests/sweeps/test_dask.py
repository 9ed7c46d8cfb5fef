"""Sweeps on a real local Dask cluster."""

import os
import signal
import socket

import joblib
import pytest

import aoifast as aoi
from aoifast._sweeps import cluster, tasks, writer
from sweeps.support import on_disk, study, write_study

distributed = pytest.importorskip("distributed")

KEYS = study(
    policies=["dpp", "forp", aoi.IndexPolicy(lambda user, age: age - 3, name="mine")],
    sweep={"success": {"start": 0.2, "stop": 1, "num": 30}},
)


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            local_directory=tmp_path_factory.mktemp("dask"),
        ) as local,
        distributed.Client(local) as connection,
    ):
        yield connection


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    out = tmp_path_factory.mktemp("whole")
    aoi.sweep(KEYS, out)
    return on_disk(out)


def test_an_enclosing_joblib_backend(client, whole, out, computed):
    with joblib.parallel_config(backend="dask"):
        aoi.sweep(KEYS, out)
    assert computed == []
    assert on_disk(out).equals(whole)


def test_the_command_with_a_point_split_among_workers(client, tmp_path, out, cli, computed):
    path = write_study(tmp_path / "s.toml", study(replications=150_000, slots=10))
    assert cli("sweep", path, "--out", out, "--scheduler", client.scheduler.address).code == 0
    assert computed == []
    aoi.sweep(path, tmp_path / "local")
    assert on_disk(out).equals(on_disk(tmp_path / "local"))


def test_a_worker_killed_mid_run_costs_no_row(client, whole, out, monkeypatch):
    victims, add = [min(client.run(os.getpid).values())], writer.PartWriter.add

    def kill_after_the_first_rows(self, *rows):
        add(self, *rows)
        if victims:
            os.kill(victims.pop(), signal.SIGKILL)

    monkeypatch.setattr(tasks, "_MAX_ROWS", 2)
    monkeypatch.setattr(writer.PartWriter, "add", kill_after_the_first_rows)
    aoi.sweep(KEYS, out, scheduler=client)
    assert victims == []
    assert on_disk(out).equals(whole)
    client.wait_for_workers(2)


def test_a_worker_of_another_version_fails_its_points(client, out, monkeypatch):
    monkeypatch.setattr(cluster, "__version__", "0.0")
    with pytest.raises(RuntimeError, match=r"2 points failed.*the client 0\.0"):
        aoi.sweep(study(), out, scheduler=client)


def test_a_scheduler_that_does_not_answer_is_named(out, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(ConnectionError, match=address):
            aoi.sweep(study(), out, scheduler=address)
    assert not out.exists()
