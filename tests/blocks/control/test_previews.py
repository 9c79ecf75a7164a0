"""A preview that is old, or that has lost its timing, is read rightly or the user is told."""

import numpy as np
import pytest

import blocksim
from blocksim.blocks.control.attachments import Horizon
from support import formula, inner, sketch

PLANT = {"A": [[-1]], "B": [[1]], "C": [[1]], "E": [[1]], "sample_time": 0.5}


class Ramp(blocksim.Block):
    """The exact preview of d = t, held between samples."""

    input_ports = ()
    sample_time = blocksim.SampleTime(1)

    def output(self, t, x, u):
        return t + np.arange(5)

    def attachment(self, port):
        return Horizon(1, 4)


def nonlinear(load="d"):
    """The best control of x' = u + d from x = 0 is about minus the mean of d over the step."""
    blocks = {"control": "Inport", "d": "Inport", "rate": formula(f"u + {load}", "u", "d"), "x": "Integrator"}
    blocks |= {"miss": formula("x**2", "x"), "state": "Outport", "cost": "Outport"}
    return "NonlinearMPC", {
        "model": inner(blocks, "control rate.u x miss cost, d rate.d, x state"),
        "steps": 4,
    }


def run(controller, source, port="d", through=None, zeros=()):
    blocks = {"mpc": controller, "source": source, "zero": formula("0")}
    wires = f"source {'through ' * bool(through)}mpc.{port}"
    wires += "".join(f", zero mpc.{each}" for each in ("state", *zeros))
    blocks |= {"through": through} if through else {}
    return blocksim.simulate(sketch(blocks, wires, stop_time=3, output_step=0.5), ["mpc"])


@pytest.mark.parametrize("period", [0.2, 0.5, 0.7, 1, 2])
def test_a_held_preview_is_shifted_by_its_age_and_equals_a_schedule_in_the_model(period):
    result, known = run(nonlinear(), (Ramp, {"sample_time": period})), run(nonlinear("t + d"), formula("0"))
    assert result["mpc"] == pytest.approx(known["mpc"], abs=1e-6) and not result.warnings + known.warnings
    assert np.diff(known["mpc"]) == pytest.approx(-0.5, abs=1e-6)


@pytest.mark.parametrize(("period", "is_stale"), [(1, True), (0.2, True), (0.5, False), (0.25, False)])
def test_the_lq_tracker_warns_of_a_stale_preview(period, is_stale):
    tracker, source = ("LQTracker", PLANT | {"horizon": 2}), (Ramp, {"sample_time": period})
    warnings = run(tracker, source, "disturbance", zeros=["reference", "feedforward"]).warnings
    assert ["as if it were new" in each for each in warnings] == [True] * is_stale


@pytest.mark.parametrize(
    ("step", "through", "words"), [(0.5, "Gain", "in steps of 1 s"), (1, None, "as if it"), (1, "Gain", "")]
)
def test_a_linear_mpc_warns_of_a_preview_with_other_times(step, through, words):
    mpc = "TrackingMPC", PLANT | {"steps": 4, "sample_time": step}
    warnings = run(
        mpc, (Ramp, {"sample_time": 1 if through else 2}), "preview", through, ["reference"]
    ).warnings
    assert [words in each for each in warnings] == [True] * bool(words)


def test_a_preview_without_its_timing_is_reported():
    for result in (
        run(nonlinear("sum(d)"), Ramp, through="Gain"),
        run(nonlinear("d[0]"), formula("ones(5)")),
    ):
        assert len(result.warnings) == 1 and "5 channels to hold, not as a preview" in result.warnings[0]
    with pytest.raises(blocksim.InputError, match="5 channels to hold, not as a preview"):
        run(nonlinear(), Ramp, through="Gain")


def test_a_sample_picked_from_a_preview_and_a_wide_plain_signal_are_held_quietly():
    assert not run(nonlinear(), Ramp, through=formula("u[0]", "u")).warnings
    assert not run(nonlinear("sum(d)"), formula("ones(5)")).warnings
