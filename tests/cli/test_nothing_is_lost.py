"""Outputs that cannot be written, SIGTERM, and an optimum that is none."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest

import blocksim
from blocksim.cli.main import main
from blocksim.studies.optimal import collocation
from blocksim.studies.sweep import tuning
from support import sketch

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and links")


class Meddler(blocksim.Algorithm):
    """Gives the time. At t = 2 it removes a folder, or sends its process SIGTERM twice, as `timeout` does."""

    input_ports = ()
    sample_time = blocksim.SampleTime(1)
    folder = blocksim.Text("", "The folder")

    def start(self, run):
        def step(t, u):
            if t == 2 and self.folder:
                shutil.rmtree(self.folder, ignore_errors=True)
            elif t == 2:
                signal.raise_signal(signal.SIGTERM)
                signal.raise_signal(signal.SIGTERM)
            return t

        return step


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    diagram = sketch({"m": (Meddler, {"folder": "results"})}, stop_time=4, output_step=1)
    diagram.log, diagram.metrics["end"] = ["m.out"], {"signal": "m.out", "stat": "final"}
    diagram.save("d.json")
    Path("results").mkdir()


def kept(capsys):
    return Path(re.search("kept in '(.*?)'", capsys.readouterr().err)[1])


@pytest.mark.skipif(sys.platform != "linux", reason="not even root can make a file in /proc")
@pytest.mark.parametrize(
    "words",
    [
        "run d.json --out /proc/x.csv",
        "run d.json --plot /proc/x.png",
        "run d.json --out link.csv",
        "report d.json --out /proc/x.html",
        "sweep d.json --vary solver.stop_time=3 --jobs 1 --out x.csv --report /proc/x.html",
    ],
)
def test_an_output_that_cannot_be_written_is_refused_before_the_run(words, study, capsys):
    Path("link.csv").symlink_to("absent/x.csv")
    assert main(words.split()) == 2
    assert "cannot be written" in capsys.readouterr().err and Path("results").exists()


@pytest.mark.parametrize(
    "words", ["run --out results/x.csv", "run --plot results/x.png", "report --out results/x.html"]
)
def test_rows_are_kept_elsewhere_if_the_write_fails_later(words, study, capsys):
    assert main([*words.split(), "d.json"]) == 2
    assert np.loadtxt(kept(capsys), delimiter=",", skiprows=1).tolist() == [[t, t] for t in range(5)]


def test_a_sweep_is_kept_elsewhere_and_resumes_from_there(study, capsys):
    words = ["sweep", "d.json", "--vary", "solver.stop_time=1,3,4", "--jobs", "1", "--out"]
    assert main([*words, "results/x.csv"]) == 2
    assert main([*words, str(table := kept(capsys))]) == 0
    assert "Resuming: 2 of 3" in capsys.readouterr().err
    assert list(blocksim.load_sweep(table)["end"]) == [1, 3, 4]


@posix_only
@pytest.mark.parametrize("ctrl_c", [signal.default_int_handler, signal.SIG_IGN])
def test_sigterm_keeps_the_rows_as_ctrl_c_does(ctrl_c, study, capsys):
    before = signal.signal(signal.SIGINT, ctrl_c)
    try:
        status = main(["run", "d.json", "--set", "m.folder=", "--set=solver.stop_time=1e4", "--out", "x.csv"])
    finally:
        signal.signal(signal.SIGINT, before)
    assert status == 130 and "are in 'x.csv'" in capsys.readouterr().err
    assert np.loadtxt("x.csv", delimiter=",", skiprows=1)[:2].tolist() == [[0, 0], [1, 1]]
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL


@posix_only
def test_sigterm_during_the_write_waits_for_it(study, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: signal.raise_signal(signal.SIGTERM))
    assert main(["run", "d.json", "--out", "x.csv"]) == 130
    assert sorted(os.listdir()) == ["d.json", "x.csv"] and len(Path("x.csv").read_text().split()) == 6


@posix_only
def test_a_script_that_sigterm_ends_leaves_no_part_file(tmp_path):
    script = (
        "import os, pathlib, signal; from blocksim.files.storage import write_text\n"
        "os.fsync = lambda _: signal.raise_signal(signal.SIGTERM); write_text(pathlib.Path('x.csv'), '1')"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == -signal.SIGTERM
    assert os.listdir(tmp_path) == []


@pytest.fixture
def race(tmp_path):
    diagram = sketch({"speed": "Constant", "x": "Integrator"}, "speed x", stop_time=3)
    diagram.metrics["distance"] = {"signal": "x.out", "stat": "final"}
    diagram.save(tmp_path / "race.json")
    return [
        "optimum",
        str(tmp_path / "race.json"),
        "--control=speed",
        "--limit=speed=2",
        "--step=1",
        "--json",
    ]


def with_options(monkeypatch, change):
    original = collocation.ca.nlpsol
    monkeypatch.setattr(collocation.ca, "nlpsol", lambda *args: original(*args[:3], change(*args[2:])))


def test_an_optimum_says_whether_it_converged(race, monkeypatch, capsys, tmp_path):
    assert main(race) == 0 and json.loads(capsys.readouterr().out)["converged"] is True
    with_options(monkeypatch, lambda _, options: options | {"ipopt": options["ipopt"] | {"max_iter": 1}})
    assert main([*race, "--out", str(tmp_path / "x.csv")]) == 1
    printed = capsys.readouterr()
    assert json.loads(printed.out)["converged"] is False and "did not converge" in printed.err
    assert (tmp_path / "x.csv").exists()


@pytest.mark.parametrize("is_ctrl_c", [False, True])
def test_only_ctrl_c_inside_a_solve_is_taken_for_ctrl_c(is_ctrl_c, race, monkeypatch, capsys):
    class Solver:
        """It fails as CasADi does, which turns any exception into a status."""

        def __call__(self, **arguments):
            try:
                signal.raise_signal(signal.SIGINT) if is_ctrl_c else 1 / 0
            except BaseException:
                return {}

        def stats(self):
            return {"return_status": "NonIpopt_Exception_Thrown", "success": False}

    monkeypatch.setattr(collocation.ca, "nlpsol", lambda *args: Solver())
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert main(race) == (130 if is_ctrl_c else 1)
    finally:
        signal.signal(signal.SIGINT, before)
    assert ("interrupted" if is_ctrl_c else "the optimiser broke down") in capsys.readouterr().err


def test_a_search_that_does_not_settle_says_so(race, monkeypatch, capsys):
    monkeypatch.setattr(tuning, "_MOST_TRIALS", 2)
    assert (
        main(["tune", race[1], "--maximise=distance", "--vary", "speed.value=0:1", "x.initial=0:1", "--json"])
        == 1
    )
    assert json.loads(capsys.readouterr().out)["converged"] is False
