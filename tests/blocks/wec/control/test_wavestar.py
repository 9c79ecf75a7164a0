"""The competition's Wavestar model and its controller, against the reference figures."""

import json

import numpy as np
import pytest

import blocksim
from support import example, shared

PERIODS = {"ss1": 0.988, "ss2": 1.412, "ss3": 1.836}


def recorded(sea):
    expected = json.loads(shared("data/wavestar/expected.json").read_text())[sea]
    settings = {"moment_file": shared(f"data/wavestar/{sea}.csv"), "stop_time": expected["stop_time"]}
    return example("wavestar_mpc", tp=PERIODS[sea], **settings), expected


@pytest.mark.parametrize("sea", PERIODS)
def test_the_plant_gives_the_reference_power_under_a_held_damper(sea):
    diagram, expected = recorded(sea)
    diagram.remove("controller")
    diagram.log.clear()
    diagram.add("hold", "ZeroOrderHold", sample_time=0.05)
    diagram.add("damper", "Damper", damping=expected["damping"])
    for wire in ("motion.out2 hold", "hold damper", "damper take_off.command"):
        diagram.connect(*wire.split())
    assert blocksim.simulate(diagram).metrics["power"] == pytest.approx(expected["damper"], rel=0.005)


@pytest.mark.parametrize("sea", ["ss1", "ss2"])
def test_the_controller_gets_nine_tenths_of_the_optimum(sea):
    diagram, expected = recorded(sea)
    result = blocksim.simulate(diagram)
    assert result.metrics["power"] > 0.9 * expected["optimum"] and not result.warnings


def test_the_score_in_a_synthetic_sea_is_the_competitions_formula():
    result = blocksim.simulate(example("wavestar_mpc", stop_time=45, gamma=3.3, solver__output_step=0.001))
    power, moment, angle = (
        result[name][result.time >= 25] for name in ("take_off.power", "take_off.force", "motion.out1")
    )
    p98, f98, z98 = (np.percentile(np.abs(each), 98) for each in (power, moment / 0.2, angle * 0.2))
    score = power.mean() / (2 + f98 / 60 + z98 / 0.08 - np.abs(power).mean() / p98)
    assert result.metrics["score"] == pytest.approx(score, rel=0.01) and score > 0
