"""The Archimedes Wave Swing with noisy, late sensors and a wrong model, against its optimum."""

import json

import pytest

import blocksim
from support import example, shared

DETUNED = {
    "floater__tuning_period": "1.05*tuning_period",
    "floater__friction": 0.15,
    "floater__drag_up": 0.3,
    "floater__drag_down": 0.6,
}


@pytest.mark.parametrize("sea", ["sea_a", "sea_b"])
def test_it_nears_the_reference_optimum_and_keeps_off_the_stops(sea):
    expected = json.loads(shared("data/aws/expected.json").read_text())[sea]
    settings = {"wave_file": shared(f"data/aws/{sea}.csv"), "hs": expected["hs"], "tz": expected["tz"]}
    result = blocksim.simulate(example("aws_robust", **settings))
    assert result.metrics["power"] > 0.91 * expected["optimum"]["power"]
    assert result.metrics["peak_position"] < 4.4 and not result.warnings
    assert result.statistics["controller/estimator"]["nis"] == pytest.approx(1, abs=0.15)


def test_a_detuned_plant_is_learnt_and_nears_its_own_optimum():
    settings = {"hs": 2.75, "tz": 9.5, "seed": 7} | DETUNED
    best = blocksim.optimum(example("aws_damper", **settings)).replayed
    result = blocksim.simulate(example("aws_robust", **settings), ["controller/estimator.parameters"])
    assert result.metrics["power"] > 0.88 * best and result.metrics["peak_position"] < 4.4
    friction_factor, _, softening = result["controller/estimator.parameters"][-1]
    assert friction_factor == pytest.approx(1.5, rel=0.15) and softening > 0
