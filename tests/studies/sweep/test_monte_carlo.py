"""Drawn settings, and runs in threads, on diagrams whose moments are known in closed form."""

import csv
import math
import subprocess
import sys
import threading
import tracemalloc

import numpy as np
import pytest
from scipy import stats

import blocksim
from blocksim import InputError
from blocksim.cli.main import main
from blocksim.runtime import simulation
from blocksim.studies.sweep import sweeps, threads
from blocksim.studies.sweep.draws import draw, parse_distribution
from support import sketch

DRAWS = {"rate": stats.norm(1, 0.2), "start": stats.uniform(1, 2)}


def decay():
    """`end` is start exp(-rate)."""
    blocks = {"x": ("Integrator", {"initial": "start"}), "k": ("Gain", {"gain": "-rate"})}
    diagram = sketch(blocks, "x k x", stop_time=1)
    diagram.parameters, diagram.metrics = {"rate": 1, "start": 1}, {"end": {"signal": "x"}}
    return diagram


def test_the_moments_and_percentiles_are_those_of_the_closed_form():
    runs = blocksim.sweep(decay(), DRAWS, samples=2048, jobs=1)
    assert runs["end"] == pytest.approx(runs.drawn["start"] * np.exp(-runs.drawn["rate"]), rel=1e-8)
    mean, square = 2 * math.exp(-1 + 0.02), 13 / 3 * math.exp(-2 + 0.08)
    summary = runs.summary("end")
    # Plain random draws would miss the mean by about 8e-3 of it.
    assert summary["mean"] == pytest.approx(mean, rel=3e-4)
    assert summary["deviation"] == pytest.approx(math.sqrt(square - mean**2), rel=3e-3)
    assert (summary["runs"], summary["failures"]) == (2048, 0) and runs.finished

    runs = blocksim.sweep(decay(), {"start": [1, 10], "rate": DRAWS["rate"]}, samples=1024, jobs=1)
    assert runs["end"].shape == (2, 1024) and runs.find(runs.runs[1500].parameters) == runs.runs[1500]
    for share in (5, 50, 95):
        level = stats.lognorm(0.2, scale=math.exp(-1)).ppf(share / 100)
        assert runs.summary("end", "start")[f"{share}%"] == pytest.approx([level, 10 * level], rel=3e-3)


@pytest.mark.parametrize(
    ("text", "mean", "variance"),
    [
        ("normal(2, 1/2)", 2, 0.25),
        ("Uniform(-1, 5)", 2, 3),
        ("loguniform(1, e)", math.e - 1, (math.e**2 - 1) / 2 - (math.e - 1) ** 2),
        ("lognormal(1, 0.5)", math.exp(1.125), (math.exp(0.25) - 1) * math.exp(2.25)),
        ("triangular(1, 2, 6)", 3, 21 / 18),
        ("truncnormal(3, 2, 3, inf)", 3 + 2 * math.sqrt(2 / math.pi), 4 * (1 - 2 / math.pi)),
        ("weibull(2, 3)", 1.5 * math.sqrt(math.pi), 9 * (1 - math.pi / 4)),
        ("integers(1, 6)", 3.5, 35 / 12),
    ],
)
def test_each_written_distribution_has_its_moments(text, mean, variance):
    values = draw({"a": parse_distribution(text)}, 1 << 18, 0)["a"]
    assert (values.mean(), values.var()) == pytest.approx((mean, variance), rel=3e-3)


def test_a_study_resumes_after_a_kill_and_grows_with_the_same_draws(tmp_path):
    decay().save(tmp_path / "decay.json")
    script = (
        "import os, blocksim; from scipy import stats; "
        "draws = {'start': stats.uniform(1, 2), 'rate': stats.norm(1, 0.2)}; "
        "blocksim.sweep(blocksim.load('decay.json'), draws, samples=50, seed=3, jobs=1, out='a.csv', "
        "progress=lambda done, total: done == 20 and os._exit(9))"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path, timeout=120).returncode == 9
    diagram, out, firsts = blocksim.load(tmp_path / "decay.json"), tmp_path / "a.csv", []
    with open(tmp_path / "a.csv.journal", "a") as journal:
        journal.write('{"parameters": {"rate": 3}, "metr')
    assert blocksim.load_sweep(out).summary("end")["runs"] == 20
    for samples in (50, 10, 90):
        calls = []
        options = {"samples": samples, "seed": 3, "out": out, "jobs": 2}
        blocksim.sweep(diagram, DRAWS, **options, progress=lambda done, _, calls=calls: calls.append(done))
        firsts.append(calls[0])
        assert calls == list(range(calls[0], samples + 1))
    whole = blocksim.sweep(diagram, DRAWS, samples=90, seed=3, jobs=1, out=tmp_path / "b.csv")
    assert firsts == [20, 10, 50] and out.read_bytes() == (tmp_path / "b.csv").read_bytes()
    assert blocksim.load_sweep(out).runs == whole.runs
    for vary, seed, message in (
        (DRAWS, 4, r"other draws: rate from norm\(1, 0.2\).*seed 3"),
        (DRAWS | {"rate": stats.norm(1, 0.3)}, 3, "other draws"),
        ({"rate": [1], "start": [1]}, None, "holds a sweep over draws of rate"),
    ):
        with pytest.raises(InputError, match=message):
            blocksim.sweep(diagram, vary, seed=seed, out=out)
    assert out.read_bytes() == (tmp_path / "b.csv").read_bytes()


def test_a_run_takes_few_bytes(monkeypatch):
    monkeypatch.setattr(sweeps, "_POINTS_AT_ONCE", 50)
    sizes = []

    def note(done, total):
        if done == 100:
            tracemalloc.start()
        if done in (200, total):
            sizes.append(tracemalloc.get_traced_memory()[0])

    try:
        blocksim.sweep(decay(), DRAWS, samples=1200, jobs=1, progress=note)
    finally:
        tracemalloc.stop()
    assert sizes[1] - sizes[0] < 20 * 1000


def test_the_command_prints_a_summary_with_the_failures_and_writes_a_small_report(tmp_path, capsys):
    diagram = decay()
    diagram.set("k.gain", "-sqrt(rate)")
    diagram.save(tmp_path / "decay.json")
    out, page = tmp_path / "runs.csv", tmp_path / "runs.html"
    flags = ["--draw", "rate=uniform(-1, 3)", "--vary", "start=1,2", "--samples", "256", "--draw-seed", "1"]
    assert (
        main(["sweep", str(tmp_path / "decay.json"), "--out", str(out), "--report", str(page), *flags]) == 0
    )
    printed = capsys.readouterr()
    header, first = (line.split() for line in printed.out.splitlines()[:2])
    figures = dict(zip(header, first))
    assert "128 of 512 runs failed" in printed.err and (figures["runs"], figures["failures"]) == ("192", "64")
    assert float(figures["mean"]) == pytest.approx(2 / 3 * (1 - (1 + 3**0.5) * math.exp(-(3**0.5))), rel=3e-3)
    with open(out, newline="") as file:
        assert all((float(row["rate"]) < 0) == bool(row["error"]) for row in csv.DictReader(file))
    text = page.read_text(encoding="utf-8")
    assert "uniform(-1.0, 4.0)" in text and text.count("<tr") < 80


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "nothing is varied"),
        (["--draw", "rate=2"], "is not a distribution"),
        (["--draw", "rate=norml(1, 2)"], "Did you mean 'normal'"),
        (["--draw", "rate=normal(1,5, 0,1)"], "needs 2 numbers"),
        (["--draw", "rate=normal(1, -1)"], "deviation > 0"),
        (["--draw", "rate=lognormal(1000, 1)"], "too large"),
        (["--draw", "rat=normal(1, 1)"], "Did you mean 'rate'"),
        (["--draw", "rate=normal(1, 1)", "--vary", "rate=1"], "both --vary and --draw"),
        (["--draw", "rate=normal(1, 1)", "--samples", "0"], "not a number of samples"),
        (["--draw", "rate=normal(1, 1)", "--draw-seed", "-1"], "not a seed"),
        (["--vary", "rate=1", "--samples", "5"], "Give a distribution"),
    ],
)
def test_bad_draws_are_refused(flags, message, tmp_path, capsys):
    decay().save(tmp_path / "decay.json")
    assert main(["sweep", str(tmp_path / "decay.json"), "--out", str(tmp_path / "a.csv"), *flags]) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "a.csv").exists()


def test_a_distribution_that_gives_no_numbers_is_refused():
    for distribution in (stats.norm(0, -1), stats.gamma, stats.norm([0, 1], 1)):
        with pytest.raises(InputError, match="'rate' does not give one finite number"):
            blocksim.sweep(decay(), {"rate": distribution}, samples=8)


def braked():
    """Some runs slide, some warn, and some fail, so each thread adds to the shared equations."""
    blocks = {"v": ("Integrator", {"initial": 1}), "brake": ("Friction", {"coulomb": "force"})}
    blocks |= {"lag": ("TransferFunction", {"numerator": [-1], "denominator": ["lag", 1]})}
    blocks |= {
        "net": ("Expression", {"expression": "1 - f"}),
        "low": ("Compare", {"operator": "<", "threshold": 2}),
    }
    diagram = sketch(blocks | {"check": ("Assertion", {"action": "warn"})}, "v brake net v lag, v low check")
    diagram.parameters = {"force": 1, "lag": 1}
    diagram.metrics = {"end": {"signal": "lag"}, "ratio": {"expression": "end / force"}}
    return diagram


def test_threads_share_one_program_and_give_what_single_runs_give(monkeypatch):
    made, original = [], simulation.Compiled
    monkeypatch.setattr(simulation, "Compiled", lambda *args: made.append(1) or original(*args))
    vary = {"lag": [1, 0.5, 2], "force": [0.5, 2, -1, 3, 1.05, 0]}
    found = blocksim.sweep(braked(), vary, jobs=3)
    assert len(made) == 1 and found.runs == blocksim.sweep(braked(), vary, jobs=1).runs
    for run in found.runs[:6]:
        diagram = braked()
        diagram.parameters = run.parameters
        try:
            result = blocksim.simulate(diagram)
        except InputError as error:
            assert (run.error, run.bad_input) == (str(error), True)
        else:
            assert (run.metrics, run.warnings) == (result.metrics, result.warnings)


@pytest.mark.parametrize("is_ctrl_c", [False, True])
def test_threads_stop_in_the_midst_of_long_runs_and_keep_those_that_have_ended(is_ctrl_c, tmp_path):
    diagram = sketch(
        {"u": ("Sine", {"omega": "omega"}), "x": "Integrator"}, "u x", stop_time=1e3, output_step=1e3
    )
    diagram.parameters, diagram.metrics = {"omega": 0}, {"end": {"signal": "x"}}
    cancel, before = threading.Event(), threading.active_count()

    def stop(done, total):
        if done and is_ctrl_c:
            raise KeyboardInterrupt
        if done:
            cancel.set()

    try:
        blocksim.sweep(
            diagram, {"omega": [0, 1e5, 2e5]}, jobs=2, out=tmp_path / "a.csv", progress=stop, cancel=cancel
        )
    except KeyboardInterrupt:
        assert is_ctrl_c
    assert [run.parameters for run in blocksim.load_sweep(tmp_path / "a.csv").runs] == [{"omega": 0}]
    assert threading.active_count() <= before


def test_processes_take_over_from_threads_that_wait_for_python(monkeypatch):
    for name, value in {"_TRIAL_SECONDS": 0, "_WORTH_PROCESSES_SECONDS": 0, "_LEAST_KERNEL_SHARE": 2}.items():
        monkeypatch.setattr(threads, name, value)
    monkeypatch.setattr(threads, "_HANDOVER_SECONDS", 0.001)
    started, original = [], sweeps.Processes
    monkeypatch.setattr(sweeps, "Processes", lambda *args: started.append(1) or original(*args))
    runs = blocksim.sweep(decay(), DRAWS, samples=1000, jobs=2)
    assert started == [1] and runs.runs == blocksim.sweep(decay(), DRAWS, samples=1000, jobs=1).runs


@pytest.mark.parametrize("size", [1e-200, 1e302])
def test_the_deviation_of_huge_and_tiny_samples_is_right(size):
    diagram = sketch({"u": ("Constant", {"value": f"{size} * share"})})
    diagram.parameters, diagram.metrics = {"share": 1}, {"end": {"signal": "u"}}
    runs = blocksim.sweep(diagram, {"share": stats.uniform(1, 2)}, samples=16, jobs=1)
    wanted = size * runs.drawn["share"].std(ddof=1)
    assert runs.summary("end")["deviation"] == pytest.approx(wanted, rel=1e-12, abs=0)
