"""Sweeps on a Dask cluster that loses runs and workers, and for a client with other paths."""

import json
import os
import signal
import subprocess
import sys
from pathlib import PureWindowsPath

import pytest

import blocksim
from blocksim.studies.sweep import cluster
from blocksim.studies.sweep.mirror import MirrorRunner
from support import inner, sketch


class Fatal(blocksim.Algorithm):
    """Gives its level, but ends its own process at level 2."""

    input_ports = ()
    sample_time = blocksim.SampleTime(1)
    level = blocksim.Number(0, "The output")

    def start(self, run):
        return lambda t, u: os._exit(3) if self.level == 2 else self.level


def fatal():
    diagram = sketch({"block": Fatal}, stop_time=0.5)
    diagram.metrics["y"] = {"signal": "block.out", "stat": "final"}
    return diagram


@pytest.fixture
def lone_worker(tmp_path):
    """A scheduler on loopback, and one worker that nothing restarts."""
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with distributed.LocalCluster(n_workers=0, **options) as local:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", local.scheduler_address, "--no-nanny"]
        command += ["--nthreads=2", "--host=127.0.0.1", "--no-dashboard", f"--local-directory={tmp_path}"]
        with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) as worker:
            try:
                local.wait_for_workers(1, timeout=120)
                yield local.scheduler_address, worker
            finally:
                worker.kill()


def test_a_crash_costs_one_run_and_the_loss_of_every_worker_is_told(lone_worker, tmp_path, monkeypatch):
    address, worker = lone_worker
    runs = blocksim.sweep(fatal(), {"block.level": [1, 2, 3, 4]}, scheduler=address).runs
    assert [run.metrics.get("y") for run in runs] == [1, None, 3, 4] and "crashed" in runs[1].error
    assert worker.poll() is None

    def progress(done, total):
        if done == 1:
            monkeypatch.setattr(cluster, "_WORKER_WAIT_SECONDS", 2)
            worker.send_signal(getattr(signal, "SIGKILL", signal.SIGTERM))

    options = {"scheduler": address, "out": tmp_path / "runs.csv", "progress": progress}
    with (
        pytest.warns(UserWarning, match="has lost every worker"),
        pytest.raises(blocksim.BlocksimError, match="no workers left.*resume"),
    ):
        blocksim.sweep(fatal(), {"block.level": range(3, 200)}, **options)
    assert blocksim.load_sweep(tmp_path / "runs.csv").runs


def test_runs_that_were_lost_beside_another_are_tried_alone(monkeypatch):
    def attempt(self, points, cancel):
        is_lost = {"k": 2} in points
        return [(point, None if is_lost else cluster.Run(point)) for point in points]

    monkeypatch.setattr(cluster.Cluster, "_attempt", attempt)
    runs = cluster.Cluster.__new__(cluster.Cluster).run([{"k": k} for k in (1, 2, 3)], None)
    assert [bool(run.error) for run in runs] == [False, True, False]


@pytest.mark.parametrize(
    "written, level",
    [
        (r"C:\Work\Study\Data\a.csv", 1),
        ("c:/work/study/data/A.CSV", 1),
        (r"data\a.csv", 1),
        (r"..\study\.\data\a.csv", 1),
        (r"\Work\Study\Data\a.csv", 1),
        (r"D:\a.csv", 2),
        (r"\\server\share\a.csv", 3),
    ],
)
def test_the_paths_of_a_windows_client_are_mapped(written, level, tmp_path):
    def reader(path):
        return inner({"file": ("FromFile", {"path": path}), "y": "Outport"}, "file y") | {"format": 1}

    places = [r"C:\Work\Study\Data\a.csv", r"D:\a.csv", r"\\server\share\a.csv"]
    files = {place: f"time,x\n0,{n}\n1,{n}" for n, place in enumerate(places, 1)}
    files[r"C:\Work\Study\part.json"] = json.dumps(reader(written))
    blocks = {"direct": ("FromFile", {"path": written}), "varied": ("FromFile", {"path": "none.csv"})}
    diagram = sketch(blocks | {"nested": ("Subsystem", {"diagram": r"C:\work\study\PART.json"})}, stop_time=1)
    diagram.metrics = {name: {"signal": name, "stat": "final"} for name in diagram.graph}
    job = {"content": diagram.to_dict(), "trusted": False, "warnings": [], "blocks": b"", "root": tmp_path}
    job["files"] = {PureWindowsPath(place).parts: text.encode() for place, text in files.items()}
    runner = MirrorRunner(job | {"folder": PureWindowsPath(r"C:\Work\Study").parts})
    assert runner.run_one({"varied.path": places[1]}).metrics == {
        "direct": level,
        "varied": 2,
        "nested": level,
    }
    assert r"'C:\Work\Study\absent.csv' does not exist" in runner.run_one({"varied.path": "absent.csv"}).error
