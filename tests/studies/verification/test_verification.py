"""The digits that `verify` claims, against the true errors of problems with closed forms."""

import json
import math
import threading

import numpy as np
import pytest

import blocksim
from blocksim.cli.main import main
from blocksim.studies.verification.tightening import tightened
from support import formula, inner, sketch


def system(rate, initial, extra=None, wires="", **solver):
    """x' = rate(x), with x logged and the solver's default tolerances."""
    blocks = {"x": ("Integrator", {"initial": initial}), "f": formula(rate, "x")} | (extra or {})
    diagram = sketch(blocks, f"x f x, {wires}")
    diagram.solver, diagram.log = solver, ["x", *(extra or {})]
    return diagram


def lorenz(stop_time):
    return system(
        "[10*(x[1] - x[0]), x[0]*(28 - x[2]) - x[1], x[0]*x[1] - 8/3*x[2]]", [1, 1, 1], stop_time=stop_time
    )


@pytest.mark.parametrize(
    "solver",
    [
        {"method": "euler", "step": 0.1},
        {"method": "euler", "step": 0.001, "output_step": 0.5},
        {"method": "rk4", "step": 0.2},
        {"method": "rk23", "rtol": 1e-2, "max_step": "inf"},
        {"method": "rk45", "rtol": 1e-3, "max_step": 5, "output_step": 0.3},
        {"method": "stiff", "rtol": 1e-4, "atol": 1e-4},
        {},
    ],
)
def test_the_error_and_the_digits_are_the_true_ones(solver):
    diagram = system("[x[1], -x[0]]", [1, 0], stop_time=4, **solver)
    diagram.metrics["end"] = {"signal": "x.out[0]"}
    before, found = diagram.to_dict(), blocksim.verify(diagram)
    t = found.result.time
    exact = np.c_[np.cos(t), -np.sin(t)]
    errors = np.abs(found.result["x"] - exact).max(axis=0)
    digits = -np.log10((errors / np.ptp(exact, axis=0)).max())
    assert digits - 1.1 < found.signals["x.out"].digits <= digits
    assert 0.9 * errors.min() < found.signals["x.out"].error < 1.2 * errors.max()
    error = abs(found.result.metrics["end"] - math.cos(4))
    assert found.metrics["end"].error == pytest.approx(error, rel=0.2)
    assert diagram.to_dict() == before


@pytest.mark.parametrize(("scale", "offset"), [(1e-12, 0), (1e9, 0), (1, 100)])
def test_a_signal_is_judged_against_its_own_range(scale, offset):
    diagram = system(f"{offset} - x", offset + scale, method="euler", step=0.01, stop_time=5)
    # The largest error is step / (2 e) of the range.
    assert blocksim.verify(diagram).signals["x.out"][:2] == pytest.approx(
        (2, scale * 0.005 / math.e), rel=0.02, abs=0
    )


def test_chaos_is_named_and_a_short_run_of_it_stands():
    assert blocksim.verify(lorenz(2)).digits >= 4
    found = blocksim.verify(lorenz(60))
    assert found.digits == 0 and "chaotic" in found.signals["x.out"].note and "Not verified" in str(found)


@pytest.mark.parametrize("output_step", [None, 0.25])
@pytest.mark.parametrize(("rate", "clock"), [("x", "log(x) + 5e-7"), ("-x", "-log(x) - 5e-7")])
def test_jumps_that_move_by_the_solvers_error_are_no_total_loss(output_step, rate, clock):
    # The clock shows the time, so the runs jump on either side of each whole second, and of the end.
    extra = {"count": formula(f"floor({clock})", "x"), "saw": formula(f"mod({clock}, 1)", "x")}
    diagram = system(rate, 1, extra, "x count, x saw", stop_time=4, output_step=output_step, method="rk23")
    found = blocksim.verify(diagram)
    assert found.result["count"][-1] == (3 if rate == "x" else 4)
    assert 3 <= found.digits <= 6 and "jumps move" in found.signals["count.out"].note


def test_a_jump_that_moves_far_is_a_loss():
    extra = {"late": formula("x > 10", "x")}
    assert (
        blocksim.verify(system("x", 1, extra, "x late", method="euler", step=0.25, stop_time=4))
        .signals["late.out"]
        .digits
        == 0
    )


def test_a_conserved_quantity_and_a_mean_of_zero_are_judged_against_their_size():
    diagram = system(
        "[x[1], -x[0]]", [1, 0], {"energy": formula("x[0]**2 + x[1]**2", "x")}, "x energy", stop_time="2*pi"
    )
    diagram.metrics["mean"] = {"signal": "x.out[0]", "stat": "mean"}
    found = blocksim.verify(diagram)
    assert (
        found.digits >= 5
        and "constant" in found.signals["energy.out"].note
        and "about 0" in found.metrics["mean"].note
    )


def test_an_unstable_step_has_no_digits():
    found = blocksim.verify(system("-30*x", 1, method="euler", step=0.1, stop_time=2))
    assert found.digits == 0 and "unstable" in found.signals["x.out"].note


def test_a_failure_of_the_finer_run_is_reported():
    # The solution has a pole at t = 1, which Euler's method steps over.
    diagram = system("x**2", 1, method="euler", step=0.25, stop_time=1.5)
    diagram.metrics["end"] = {"signal": "x"}
    found = blocksim.verify(diagram)
    assert "the finer run failed" in found.failure and found.digits == 0 and not found.metrics


def test_the_time_of_an_early_stop_is_compared():
    diagram = system("x", 1, {"over": formula("x > 2", "x")}, "x over", method="euler", step=0.01)
    diagram.connect("over", diagram.add("stop", "Stop"))
    found = blocksim.verify(diagram)
    assert found.metrics["(end time)"].error == pytest.approx(found.result.time[-1] - math.log(2), rel=0.05)


def test_sample_times_stay_even_where_they_follow_the_step(tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/ramp.csv").write_text("time,value\n0,0\n10,10\n")
    blocks = {
        "ramp": ("FromFile", {"path": "ramp.csv"}),
        "late": ("UnitDelay", {"sample_time": -1}),
        "y": "Outport",
    }
    (tmp_path / "parts/part.json").write_text(json.dumps({"format": 1} | inner(blocks, "ramp late y")))
    blocks = {"part": ("Subsystem", {"diagram": "parts/part.json"})}
    diagram = sketch(blocks, method="euler", step="dt", stop_time=2)
    diagram.folder, diagram.parameters = tmp_path, {"dt": 0.25}
    found = blocksim.verify(diagram, ["part.y"])
    assert found.result["part.y"][-1] == pytest.approx(1.75) and found.digits >= 14


def test_an_unset_atol_stays_unset_and_a_given_one_is_tightened():
    assert tightened(system("-x", 1))[0].solver == pytest.approx({"rtol": 1e-8, "max_step": 0.02})
    assert tightened(system("-x", 1, atol=1e-3))[0].solver["atol"] == pytest.approx(1e-5)


def test_an_integrators_own_atol_is_tightened():
    diagram = system("-x", 1)
    diagram.set("x.atol", 1e-3)
    assert tightened(diagram)[0].get("x.atol") == pytest.approx([1e-5])


def test_it_can_be_cancelled_and_needs_something_to_compare():
    cancel, diagram = threading.Event(), system("-x", 1)
    cancel.set()
    assert "stopped" in blocksim.verify(diagram, cancel=cancel).failure
    diagram.log = []
    assert "nothing to compare" in blocksim.verify(diagram).failure


def test_the_command_prints_the_digits_and_fails_where_none_stands(tmp_path, capsys):
    system("-x", 1, method="euler", step=0.01).save(tmp_path / "decay.json")
    assert main(["run", str(tmp_path / "decay.json"), "--verify", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["verification"]["signals"]["x.out"]["digits"] == 2
    lorenz(60).save(tmp_path / "lorenz.json")
    assert main(["run", str(tmp_path / "lorenz.json"), "--verify", "--out", str(tmp_path / "rows.csv")]) == 1
    assert "Not verified" in capsys.readouterr().out and (tmp_path / "rows.csv").exists()


def test_a_run_at_the_tightest_tolerance_is_not_verified_against_itself():
    diagram = lorenz(1)
    diagram.solver["rtol"] = 1e-13
    found = blocksim.verify(diagram)
    assert found.digits == 0 and "rtol of 1e-12 or more" in found.failure


@pytest.mark.parametrize("stop_time", [20.5, 27])
def test_a_chaotic_final_value_does_not_stand_by_chance(stop_time):
    diagram = lorenz(stop_time)
    diagram.solver |= {"method": "rk23", "rtol": 1e-3}
    diagram.connect("x", diagram.add("z", "Expression", inputs=["x"], expression="x[2]"))
    diagram.log, diagram.metrics = [], {"z": {"signal": "z.out", "stat": "final"}}
    assert blocksim.verify(diagram).digits == 0
