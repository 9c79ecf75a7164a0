"""The nonlinear MPC's back-off, reserve and estimated parameters, against closed forms."""

import numpy as np
import pytest

import blocksim
from support import formula, inner, sketch

MODEL = inner(
    {
        "control": "Inport",
        "inflow": "Inport",
        "rate": formula("gain*u + d", "u", "d"),
        "level": "Integrator",
        "miss": formula("(x - 5)**2", "x"),
        "state": "Outport",
        "limited": "Outport",
        "cost": "Outport",
    },
    "control rate.u level miss cost, inflow rate.d, level state, level limited",
) | {"parameters": {"gain": 1}}


def tank(signals, stop_time=4, initial=0, **settings):
    """A level that is wanted at 5 but limited to 1. `signals` are formulas for the MPC's further inputs."""
    mpc = {
        "model": MODEL,
        "sample_time": 0.25,
        "steps": 8,
        "input_limit": 2,
        "output_limit": 1,
        "penalty": 1e8,
    }
    blocks = {"level": ("Integrator", {"initial": initial}), "mpc": ("NonlinearMPC", mpc | settings)}
    signals = {"inflow": "0"} | signals
    blocks |= {name: formula(text) for name, text in signals.items()}
    wires = ", ".join(["mpc level mpc.state", *(f"{name} mpc.{name}" for name in signals)])
    return blocksim.simulate(sketch(blocks, wires, stop_time=stop_time, output_step=0.25), ["level", "mpc"])


@pytest.mark.parametrize("real_time", [False, True])
def test_the_limit_moves_by_the_spread_that_has_grown_by_each_step(real_time):
    """The level's spread after a time T is sqrt(0.03^2 + (0.16 T)^2), and a held control must last 0.25 s."""
    spreads = {"state_spread": "0.03", "inflow_spread": "0.16"}
    settings = {"uncertain": ["state", "inflow"], "back_off": 3, "reaction_steps": 4, "real_time": real_time}
    result = tank(spreads, **settings)
    assert result["level"][-1] == pytest.approx(1 - 3 * np.hypot(0.03, 0.16 * 0.25), abs=1e-4)
    assert result.statistics["mpc"]["max_back_off"] == pytest.approx([3 * np.hypot(0.03, 0.16)])
    assert not result.warnings


def test_the_limit_is_passed_about_as_seldom_as_the_back_off_says():
    def share_beyond(back_off):
        mpc = {"model": MODEL, "sample_time": 0.25, "steps": 4, "input_limit": 5, "output_limit": 1}
        mpc |= {"uncertain": ["inflow"], "back_off": back_off, "reaction_steps": 1, "real_time": True}
        blocks = {
            "gust": ("Noise", {"deviation": 0.3, "sample_time": 0.25}),
            "net": "Sum",
            "level": "Integrator",
        }
        blocks |= {"mpc": ("NonlinearMPC", mpc), "mean": formula("0"), "spread": formula("0.3")}
        wires = "mpc net.in1 level mpc.state, gust net.in2, mean mpc.inflow, spread mpc.inflow_spread"
        diagram = sketch(blocks, wires, stop_time=150, output_step=0.25)
        return np.mean(blocksim.simulate(diagram, ["level"])["level"] > 1)

    assert share_beyond(1) == pytest.approx(0.159, abs=0.045) and share_beyond(4) == 0


def test_a_back_off_that_leaves_no_room_is_reported():
    result = tank({"state_spread": "3"}, uncertain=["state"])
    assert "no room" in result.warnings[0] and result["level"][-1] == pytest.approx(0, abs=1e-3)


def test_a_reserve_makes_room_now_for_what_later_controls_may_not_do():
    """An inflow of 1.5 against a later control of -1 raises the level by 0.5 a second for 1.75 s."""

    def first_control(reserve):
        return tank({"inflow": "1.5", "reserve": "0.5"}, 0.25, initial=0.2, reserve=reserve)["mpc"][0]

    assert first_control([2, 0]) == pytest.approx((1 - 0.875 - 0.2) / 0.25 - 1.5, abs=1e-3)
    assert first_control([0, 2]) == pytest.approx((1 - 0.2) / 0.25 - 1.5, abs=1e-3)


@pytest.mark.parametrize(
    ("inflow", "reserve", "words"),
    [("0", "2.1", "between the control's"), ("1.9", "1", "pinned"), ("0", "1", "")],
)
def test_a_reserve_that_leaves_no_room_is_reported(inflow, reserve, words):
    warnings = tank({"inflow": inflow, "reserve": reserve}, 0.5, initial=1, reserve=1).warnings
    assert [words in each for each in warnings] == [True] * bool(words)


def test_an_estimated_parameter_acts_as_if_it_were_written_in_the_model():
    given = tank({"parameters": "4"}, estimated=["gain"])["mpc"]
    assert given == pytest.approx(tank({}, parameters={"gain": 4})["mpc"], abs=1e-6)
    assert given[0] == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(
    ("signals", "settings", "words"),
    [
        ({}, {"uncertain": ["inflo"]}, "Did you mean 'inflow'"),
        ({"inflow_spread": "[1, 2]"}, {"uncertain": ["inflow"]}, "inflow_spread"),
        ({"state_spread": "1"}, {"uncertain": ["state"], "back_off": [1, 2]}, "back_off"),
        ({"state_spread": "1"}, {"uncertain": ["state"], "output_limit": None}, "Give output_limit"),
        ({"reserve": "1"}, {"reserve": 1, "input_limit": None}, "Give input_limit"),
        ({"reserve": "[1, 2]"}, {"reserve": 1}, "2 channels"),
        ({"parameters": "1"}, {"estimated": ["gian"]}, "Did you mean 'gain'"),
        ({"parameters": "[1, 2]"}, {"estimated": ["gain"]}, "width"),
    ],
)
def test_a_bad_setting_is_explained(signals, settings, words):
    with pytest.raises(blocksim.InputError, match=words):
        tank(signals, **settings)
