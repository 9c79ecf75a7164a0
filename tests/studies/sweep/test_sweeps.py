"""Sweeps and tuning, on diagrams whose metrics are known in closed form."""

import csv
import json
import math
import os
import random
import re
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
import scipy.stats

import blocksim
from blocksim import InputError
from blocksim.cli.main import main
from blocksim.runtime import simulation
from blocksim.studies.report.reports import report
from blocksim.studies.sweep.grid import mean_and_margin
from blocksim.studies.sweep.journal import load_sweep
from blocksim.studies.sweep.sources import Sources
from blocksim.studies.sweep.sweeps import sweep
from blocksim.studies.sweep.tuning import tune
from blocksim.studies.sweep.values import parse_values
from support import shared


def decay():
    """x' = -rate x from `start`, so that `end` is start exp(-rate)."""
    diagram = blocksim.Diagram(
        "Decay", parameters={"rate": 1, "start": 1}, solver={"stop_time": 1, "rtol": 1e-10}
    )
    diagram.add("x", "Integrator", initial="start")
    diagram.add("gain", "Gain", gain="-rate")
    diagram.connect("x", "gain")
    diagram.connect("gain", "x")
    diagram.metrics["end"] = {"signal": "x.out", "stat": "final"}
    return diagram


def rows(path):
    with open(path, newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def with_record(folder, height=1):
    time = np.arange(0, 40, 0.25)
    np.savetxt(folder / "record.txt", np.column_stack([time, height * np.sin(time)]))
    diagram = decay()
    diagram.folder = folder
    diagram.add("wave", "WaveGenerator", file="record.txt")
    diagram.metrics["surface"] = {"signal": "wave.elevation", "stat": "final"}
    return diagram


class Troublesome(blocksim.Algorithm):
    """Gives 0, unless it is told to kill its process, to raise or to dawdle."""

    input_ports = ()
    sample_time = blocksim.SampleTime(0.5)
    deed = blocksim.Text("", "What to do")

    def start(self, run):
        def step(t, u):
            print("chatter on standard output")
            if self.deed == "die":
                os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))  # Windows has no SIGKILL.
            if self.deed == "raise":
                raise ZeroDivisionError("on purpose")
            time.sleep({"dawdle": 0.1, "hang": 1000}.get(self.deed, 0))
            return 0

        return step


def troubled(deed=""):
    diagram = decay()
    diagram.add("trouble", Troublesome, deed=deed)
    diagram.log.append("trouble.out")
    return diagram


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1, 2.5,1e3", [1, 2.5, 1000]),
        ("1:3,10", [1, 2, 3, 10]),
        ("0.1:0.1:0.3", [0.1, 0.2, 0.3]),
        ("3:-1:1", [3, 2, 1]),
        ('[1,2],max(a,b),osqp,"",C:\\sea.csv', [[1, 2], "max(a,b)", "osqp", "", "C:\\sea.csv"]),
    ],
)
def test_lists_and_ranges(text, values):
    assert parse_values(text) == values


@pytest.mark.parametrize("text", ["", "1,,2", "3:1", "1:0:2", "1:10:2", "1:1e9", "1:x", "1e999"])
def test_bad_lists_are_refused(text):
    with pytest.raises(InputError):
        parse_values(text)


def test_a_grid_matches_the_closed_form_and_compiles_once(monkeypatch):
    compiled, original, calls = [], simulation.Compiled, []
    monkeypatch.setattr(simulation, "Compiled", lambda *args: compiled.append(1) or original(*args))
    vary = {"start": [1, 3], "rate": np.array([0.5, 1, 2])}
    result = sweep(decay(), vary, jobs=1, progress=lambda *counts: calls.append(counts))
    expected = np.outer([1, 3], np.exp([-0.5, -1, -2]))
    np.testing.assert_allclose(result["end"], expected, rtol=1e-7)
    np.testing.assert_allclose(result.mean("end", "rate"), expected.mean(axis=0), rtol=1e-7)
    assert result.finished and len(compiled) == 1
    assert calls == [(done, 6) for done in range(7)]


def test_any_number_of_workers_writes_the_same_bytes(tmp_path):
    diagram = with_record(tmp_path)
    for jobs in (1, 3):
        vary = {"rate": [0.3, 1, "nonsense", 7], "solver.stop_time": [1, 50]}
        sweep(diagram, vary, jobs=jobs, out=tmp_path / f"{jobs}.csv")
    assert (tmp_path / "1.csv").read_bytes() == (tmp_path / "3.csv").read_bytes()
    table = rows(tmp_path / "3.csv")
    assert list(table[0]) == ["rate", "solver.stop_time", "end", "surface", "error", "warnings"]
    assert float(table[0]["end"]) == pytest.approx(math.exp(-0.3)) and "record" in table[1]["warnings"]
    assert table[4]["end"] == "" and "'nonsense' is not a parameter" in table[4]["error"]


def test_a_crash_or_an_exception_costs_only_its_own_run():
    result = sweep(troubled(), {"trouble.deed": ["die", "raise", "", "dawdle"]}, jobs=2)
    died, raised, *rest = result.runs
    assert "crashed" in died.error and "on purpose" in raised.error
    assert [run.metrics["end"] for run in rest] == pytest.approx([1 / math.e] * 2)


def test_cancelling_stops_runs_that_would_never_end():
    cancel = threading.Event()
    vary = {"trouble.deed": ["hang", "", "hang "]}
    result = sweep(troubled(), vary, jobs=2, cancel=cancel, progress=lambda done, _: done and cancel.set())
    assert not result.finished and result.runs[0].parameters == {"trouble.deed": ""}


def test_an_interrupted_sweep_resumes_even_after_a_torn_write(tmp_path):
    out, vary, cancel, calls = tmp_path / "runs.csv", {"rate": [1, 2, 3, 4]}, threading.Event(), []
    sweep(decay(), vary, jobs=1, out=out, cancel=cancel, progress=lambda done, _: done == 2 and cancel.set())
    assert len(rows(out)) == 2
    with open(tmp_path / "runs.csv.journal", "a") as journal:
        journal.write('{"parameters": {"rate": 3}, "metr')
    moved = decay()
    moved.graph.nodes["x"]["position"] = [100, 100]
    sweep(moved, {"rate": [1.0, 2, 3, 4, 5]}, jobs=1, out=out, progress=lambda done, _: calls.append(done))
    assert calls == [2, 3, 4, 5]
    assert [float(row["end"]) for row in rows(out)] == pytest.approx(np.exp(-np.arange(1, 6)))
    assert load_sweep(out)["end"] == pytest.approx(np.exp(-np.arange(1, 6)))


def test_rows_of_a_changed_diagram_or_file_are_never_mixed_in(tmp_path):
    out, options = tmp_path / "runs.csv", {"jobs": 1, "out": tmp_path / "runs.csv"}
    sweep(with_record(tmp_path), {"rate": [1]}, **options)
    before = out.read_bytes()
    changed = with_record(tmp_path)
    changed.set("start", 2)
    with pytest.raises(InputError, match="the diagram has changed.*--fresh"):
        sweep(changed, {"rate": [1, 2]}, **options)
    with pytest.raises(InputError, match="holds a sweep over rate"):
        sweep(with_record(tmp_path), {"start": [1]}, **options)
    with pytest.raises(InputError, match="the file 'record.txt' has changed"):
        sweep(with_record(tmp_path, height=2), {"rate": [1, 2]}, **options)
    with pytest.raises(InputError, match="number of jobs"):
        sweep(changed, {"rate": [1]}, jobs=0, out=out, fresh=True)
    assert out.read_bytes() == before
    fresh = sweep(with_record(tmp_path, height=2), {"rate": [1]}, fresh=True, **options)
    assert fresh["surface"] == pytest.approx([2 * math.sin(1)])


def test_a_damaged_journal_is_read_or_refused(tmp_path):
    out, journal, chance, refused = tmp_path / "runs.csv", tmp_path / "runs.csv.journal", random.Random(1), 0
    sweep(decay(), {"rate": [1, 2], "start": [1, "bad"]}, jobs=1, out=out)
    tokens = re.split(r'("[^"]*"|[\d.]+)', journal.read_text())
    for _ in range(60):
        changed = list(tokens)
        changed[chance.randrange(len(tokens))] = chance.choice(["", "null", "[]", "{}", '"x"', "-1", "[[1]]"])
        journal.write_text("".join(changed))
        try:
            found = load_sweep(out)
            assert all(found[metric].size == len(found) for metric in found.metrics)
            found.save(tmp_path / "again.csv")
            report(found, tmp_path / "r.html")
        except InputError:
            refused += 1
    assert refused


def test_a_csv_that_is_no_sweep_is_left_alone(tmp_path):
    (tmp_path / "data.csv").write_text("precious")
    with pytest.raises(InputError, match="is not a sweep"):
        sweep(decay(), {"rate": [1]}, out=tmp_path / "data.csv")
    assert (tmp_path / "data.csv").read_text() == "precious"


def test_text_in_the_table_is_no_formula(tmp_path):
    sweep(decay(), {"rate": ["=1+1", -1]}, jobs=1, out=tmp_path / "runs.csv")
    assert [row["rate"] for row in rows(tmp_path / "runs.csv")] == ["'=1+1", "-1"]


def test_the_interval_is_students():
    samples = np.array([3.0, 5, 4.5, 9])
    low, high = scipy.stats.ttest_1samp(samples, 0).confidence_interval()
    assert mean_and_margin(np.append(samples, np.nan)) == pytest.approx(((low + high) / 2, (high - low) / 2))


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        (["--vary", "rate=1:2", "start=2", "--jobs", "1"], 0, ""),
        (["--vary", "rate=1,oops", "--jobs", "1"], 0, "1 of 2 runs failed"),
        (["--vary", "rate=oops"], 2, "every run failed"),
        (["--vary", "rat=1"], 2, "Did you mean 'rate'"),
        (["--vary", "rate"], 2, "lacks a name or '='"),
        (["--vary", "rate=1,1.0"], 2, "twice"),
        (["--vary", "rate=1", "--jobs", "0"], 2, "not a number of jobs"),
    ],
)
def test_the_sweep_command(tmp_path, capsys, flags, status, message):
    decay().save(tmp_path / "decay.json")
    assert (
        main(["sweep", str(tmp_path / "decay.json"), "--out", str(tmp_path / "runs.csv"), *flags]) == status
    )
    assert message in capsys.readouterr().err


@pytest.fixture
def cluster(tmp_path):
    """A real scheduler and two worker processes on loopback, with nothing to restart them."""
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with distributed.LocalCluster(n_workers=0, **options) as local:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", local.scheduler_address, "--no-nanny"]
        command += ["--nthreads=1", "--host=127.0.0.1", "--no-dashboard", f"--local-directory={tmp_path}"]
        workers = [subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            local.wait_for_workers(2, timeout=120)
            yield local.scheduler_address, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_a_cluster_gets_the_files_and_survives_the_loss_of_a_worker(tmp_path, cluster, monkeypatch):
    from blocksim.studies.sweep.cluster import Cluster

    (address, workers), home = cluster, tmp_path / "home"
    home.mkdir()
    diagram = with_record(home)
    diagram.add("trouble", Troublesome, deed="dawdle")
    diagram.log.append("trouble.out")
    vary = {"rate": range(1, 6), "wave.file": [home / "record.txt", home / "absent.txt"], "start": [1, 2]}
    expected, run = sweep(diagram, vary, jobs=1), Cluster.run
    # The workers share this disk, so the record goes before they start.
    monkeypatch.setattr(Cluster, "run", lambda *args: (home / "record.txt").unlink() or run(*args))
    found = sweep(diagram, vary, scheduler=address, progress=lambda done, _: done == 6 and workers[0].kill())
    assert workers[0].wait(10) == (1 if os.name == "nt" else -signal.SIGKILL)  # The status after a kill.
    assert found.runs == expected.runs and sum(not run.error for run in found.runs) == 10


def test_files_that_belong_together_travel_together():
    diagram = blocksim.load("heave_buoy")
    diagram.set("hydro_file", shared("data/bem/sphere/wamit/sphere.1"))
    assert {"sphere.1", "sphere.3", "sphere.hst"} <= {path.name for path in Sources(diagram, {}).files}


def landscape(expression):
    diagram = blocksim.Diagram(parameters={"a": 1, "b": 1, "seed": 0}, solver={"stop_time": 0.1})
    diagram.add("height", "Constant", value=expression)
    diagram.metrics["height"] = {"signal": "height.out", "stat": "final"}
    return diagram


def test_tuning_follows_a_slanted_ridge():
    diagram = landscape("5 - (a + b - 3)**2 * 50 - (a - 2)**2")
    found = tune(diagram, "height", {"a": (-5, 5), "b": (-5, 5)})
    assert found.parameters == pytest.approx({"a": 2, "b": 1}, abs=5e-3)
    assert found.value == pytest.approx(5, abs=1e-4) and found.warnings == []


def test_tuning_passes_over_a_lesser_peak_and_failed_runs():
    diagram = landscape("exp(-(a - 2)**2) + 2 * exp(-(a - 8)**2) + 0 * sqrt(a)")
    found = tune(diagram, "height", {"a": (-2, 10)})
    assert found.parameters["a"] == pytest.approx(8, abs=1e-2) and "failed" in found.warnings[0]


def test_tuning_averages_over_seeds_and_reports_a_bound():
    found = tune(landscape("(a - seed)**2"), "height", {"a": (0, 9)}, minimise=True, over={"seed": [1, 2, 6]})
    assert found.parameters["a"] == pytest.approx(3, abs=1e-3)
    assert "end of its range" in tune(landscape("a"), "height", {"a": (0, 9)}).warnings[0]


def test_tuning_finds_the_best_damper_of_the_sphere(capsys):
    sphere = shared("data/bem/sphere/wamit_controls/sphere.out")
    settings = {"hydro_file": sphere, "mass": 261_724, "wave_height": 2.5, "wave_period": 9.6664}
    flags = [f"--set={name}={value}" for name, value in settings.items()]
    assert (
        main(["tune", "heave_buoy", "--maximise", "power", "--vary", "damping=1e4:1e7", "--json", *flags])
        == 0
    )
    found = json.loads(capsys.readouterr().out)
    assert found["parameters"]["damping"] == pytest.approx(883_450, rel=0.01)
    assert found["metrics"]["power"] == pytest.approx(141.6e3, rel=0.01)
