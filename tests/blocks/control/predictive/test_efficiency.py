"""A lossy take-off in the linear and the nonlinear energy MPC, against the whole-record optimum."""

import functools

import numpy as np
import pytest

import blocksim
from support import formula, inner, sketch

PLANT = {"A": [[0, 1], [-4, -0.5]], "B": [0, 1]}
BODY = "StateSpace", PLANT | {"C": [[1, 0], [0, 1]], "D": [0, 0]}
HORIZON = {"sample_time": 0.2, "steps": 40}
MODEL = inner(
    {"control": "Inport", "preview": "Inport", "net": "Sum", "body": BODY}
    | {"absorbed": formula("-u*x[1]", "u", "x"), "state": "Outport", "reward": "Outport"},
    "control net.in1 body state, preview net.in2, body absorbed.x reward, control absorbed.u",
)


def converter(controller):
    """A body that is driven well below its resonance, so that the lossless optimum is mostly reactive."""
    blocks = {
        "sea": ("WaveGenerator", {"spectrum": "regular", "period": 5, "ramp": 5}),
        "waves": ("MorisonExcitation", {"stiffness": 1, "preview_step": 0.2, "preview_steps": 40}),
        "net": "Sum",
        "body": BODY,
        "motion": ("Demux", {"widths": [1, 1]}),
        "take_off": ("PowerTakeOff", {"efficiency": 0.7, "force_limit": 5}),
        "controller": controller,
    }
    wires = "sea.preview waves.wave, waves.force net.in1 body motion"
    wires += (
        ", motion.out1 take_off.position, motion.out2 take_off.velocity, waves.preview controller.preview"
    )
    diagram = sketch(
        blocks,
        f"{wires}, take_off.force net.in2, body controller.state, controller take_off.command",
        stop_time=40,
        rtol=1e-6,
    )
    diagram.metrics["power"] = {"signal": "take_off.power", "stat": "mean"}
    diagram.metrics["steady"] = {"signal": "take_off.power", "stat": "mean", "from": 15, "to": 30}
    diagram.metrics["stroke"] = {"signal": "take_off.stroke", "stat": "peak"}
    return diagram


def linear(**settings):
    return converter(("EnergyMPC", PLANT | {"E": [0, 1], "C": [1, 0], "input_limit": 5} | HORIZON | settings))


@functools.cache
def best():
    return blocksim.optimum(linear(efficiency=0.7), "power", step=0.2).result.metrics["steady"]


def test_the_linear_mpc_nears_the_optimum_and_loses_power_without_the_efficiency():
    told, untold = (blocksim.simulate(linear(efficiency=each)) for each in (0.7, 1))
    assert told.metrics["steady"] > 0.95 * best() and untold.metrics["steady"] < 0 and not told.warnings


def test_the_nonlinear_mpc_nears_it_too():
    settings = {"model": MODEL, "input_limit": 5, "efficiency": 0.7, "iterations": 3, "real_time": True}
    assert (
        blocksim.simulate(converter(("NonlinearMPC", HORIZON | settings))).metrics["steady"] > 0.95 * best()
    )


def test_near_an_efficiency_of_1_it_is_the_lossless_plan_with_every_limit_and_loss():
    limits = {"input_rate_limit": 1.5, "output_limit": 0.4, "output_rate_limit": 0.45, "penalty": 1e3}
    lossless, lossy = (
        blocksim.simulate(linear(efficiency=each, input_loss=0.01, **limits), ["controller"])
        for each in (1, 1 - 1e-9)
    )
    assert lossy["controller"] == pytest.approx(lossless["controller"], abs=2e-3)
    assert lossy.metrics["stroke"] == pytest.approx(0.4, abs=0.01)
    assert np.abs(np.diff(lossy["controller"])).max() == pytest.approx(0.3)


def test_a_plant_that_is_not_passive_is_refused():
    with pytest.raises(blocksim.InputError, match="not passive"):
        blocksim.simulate(linear(efficiency=0.7, A=[[0, 1], [-4, 0.5]]))
