"""Files that release 1.0 itself saved still open whole.

`nested.json` is a gain and a lag of 0.5 s, two subsystems deep, with the inner one in `lag.json`. The results
are of `run nested.json`, and `runs.csv` is of a sweep over `gain=1,2,1/0` and `solver.stop_time=1,2`.
"""

import json
import shutil

import numpy as np
import pytest

import blocksim
from blocksim.cli.main import main
from support import RELEASE_1_0, sketch

TIMES = np.linspace(0, 2, 9)


def step_response(gain, time):
    return gain * (1 - np.exp(-np.asarray(time) / 0.5))


@pytest.fixture
def folder(tmp_path):
    """A copy, so that no test can alter the frozen files."""
    return shutil.copytree(
        RELEASE_1_0, tmp_path / "saved", copy_function=shutil.copyfile
    )  # Wine lacks copy2.


@pytest.mark.parametrize("name", ["nested.json", "lag.json"])
def test_a_diagram_loses_nothing_when_opened_and_saved(name, folder):
    blocksim.load(folder / name).save(folder / "again.json")
    assert json.loads((folder / "again.json").read_bytes()) == json.loads((folder / name).read_bytes())


def test_a_diagram_with_subsystems_runs_and_writes_the_same_table(folder):
    result = blocksim.simulate(blocksim.load(folder / "nested.json"))
    assert result["plant/inner.y"] == pytest.approx(step_response(3, TIMES), rel=1e-6)
    assert result.metrics == pytest.approx({"end": step_response(3, 2)}, rel=1e-6)
    result.save(folder / "again.csv")
    new, old = (np.loadtxt(folder / name, str, delimiter=",") for name in ("again.csv", "result.csv"))
    assert list(new[0]) == list(old[0])
    assert new[1:].astype(float) == pytest.approx(old[1:].astype(float), rel=1e-6)


@pytest.mark.parametrize(
    "name, column",
    [("result.csv", "plant/inner.y"), ("result.npz", "plant/inner.y"), ("result.mat", "plant_inner_y")],
)
def test_a_result_plays_back(name, column, folder):
    path = str(folder / name)
    blocks = {"one": ("FromFile", {"path": path, "column": column}), "all": ("FromFile", {"path": path})}
    result = blocksim.simulate(sketch(blocks, stop_time=2, output_step=0.25), ["one", "all"])
    assert result["one"] == pytest.approx(step_response(3, TIMES), rel=1e-6)
    assert result["all"] == pytest.approx(np.outer(step_response(3, TIMES), [1, 1, -2]), rel=1e-6)


def test_a_sweep_opens_with_its_figures_and_its_failures(folder):
    runs = blocksim.load_sweep(folder / "runs.csv")
    assert runs.finished and runs.vary == {"gain": [1, 2, "1/0"], "solver.stop_time": [1, 2]}
    assert runs["end"][:2] == pytest.approx(np.outer([1, 2], step_response(1, [1, 2])), rel=1e-6)
    assert np.isnan(runs["end"][2]).all()
    assert ["divide by zero" in run.error for run in runs.runs] == [False] * 4 + [True] * 2
    assert runs.diagram.to_dict() == json.loads((folder / "nested.json").read_bytes())


def test_a_sweep_gives_a_report(folder):
    assert main(["report", str(folder / "runs.csv"), "--out", str(folder / "runs.html")]) == 0
    page = (folder / "runs.html").read_text(encoding="utf-8")
    assert "Nested lags" in page and "1.963" in page and "divide by zero" in page


def test_a_sweep_resumes(folder):
    vary, counts = {"gain": [1, 2, 4], "solver.stop_time": [1, 2]}, []
    options = {"jobs": 1, "out": folder / "runs.csv", "progress": lambda done, _: counts.append(done)}
    with pytest.warns(UserWarning, match="runs from a release whose solvers.*--fresh"):
        runs = blocksim.sweep(blocksim.load(folder / "nested.json"), vary, **options)
    assert counts == [4, 5, 6]
    assert runs["end"] == pytest.approx(np.outer([1, 2, 4], step_response(1, [1, 2])), rel=1e-6)
