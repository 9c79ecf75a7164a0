"""The nonlinear controllers of the Archimedes Wave Swing against its optimum."""

import json

import numpy as np
import pytest

import blocksim
from blocksim import optimum
from support import example, shared


@pytest.mark.parametrize("sea", ["sea_a", "sea_b"])
def test_true_preview_reaches_the_reference_optimum(sea):
    expected = json.loads(shared("data/aws/expected.json").read_text())[sea]
    settings = {"wave_file": shared(f"data/aws/{sea}.csv"), "hs": expected["hs"], "tz": expected["tz"]}
    result = blocksim.simulate(example("aws_nmpc", **settings))
    assert result.metrics["power"] > 0.97 * expected["optimum"]["power"]
    assert result.metrics["peak_position"] < 4.1 and not result.warnings


def test_both_on_another_sea():
    settings = {"hs": 3.5, "tz": 9, "seed": 11}
    spans = {"late": {"signal": "generator.power", "stat": "mean", "from": 200}}
    diagrams = [example(f"aws_{name}", **settings) for name in ("damper", "nmpc", "best_sensorless")]
    for diagram in diagrams:
        diagram.metrics |= spans
    best = optimum(diagrams[0]).result.metrics
    seeing, blind = (blocksim.simulate(diagram).metrics for diagram in diagrams[1:])
    assert seeing["power"] > 0.97 * best["power"] and seeing["peak_position"] < 4.1
    assert blind["late"] > 0.9 * best["late"]


def test_the_sensorless_controller_sees_only_motion_and_force():
    diagram = example("aws_best_sensorless")
    inside = {"observer", "forecast", "side_forecast", "controller"}
    entering = [wire.source for wire in diagram.wires if wire.target.partition(".")[0] in inside]
    assert {end for end in entering if end.partition(".")[0] not in inside} == {
        "floater.state",
        "generator.force",
    }


@pytest.mark.parametrize(("name", "reads_ahead"), [("aws_best_sensorless", False), ("aws_nmpc", True)])
def test_a_change_of_the_future_reaches_only_the_controller_with_preview(name, reads_ahead):
    """From 40 s on, the loads are half as large again, in the plant and in every preview."""

    def commands(growth):
        # Any other copy of the sea, inside the controller, would follow `seed` and differ from the start.
        diagram = example(name, stop_time=50, seed=round(2 * growth))
        diagram.set("sea.seed", 1)
        step, steps = 1.3 * 8.5 / 30, diagram.get("steps")
        ahead = {"loads.force": 0, "loads.horizontal_force": 0, "loads.horizontal_moment": 0}
        ahead |= {
            "loads.preview": step * np.arange(steps + 1),
            "loads.side_preview": step * np.repeat(np.arange(steps + 1), 2),
        }
        for index, wire in enumerate(wire for wire in diagram.wires if wire.source.startswith("loads.")):
            diagram.disconnect(wire)
            diagram.add(f"change{index}", LaterGrowth, ahead=ahead[wire.source], growth=growth)
            diagram.connect(wire.source, f"change{index}")
            diagram.connect(f"change{index}", wire.target)
        result = blocksim.simulate(diagram, ["controller"])
        return result["controller"][result.time < 39.95], result["controller"][result.time > 42]

    (before, after), (changed_before, changed_after) = commands(1), commands(1.5)
    assert np.array_equal(before, changed_before) != reads_ahead
    assert np.abs(after - changed_after).max() > 1e4


class LaterGrowth(blocksim.Block):
    ahead = blocksim.Vector(0, "How far each element looks ahead")
    growth = blocksim.Number(1, "Factor from 40 s on", tunable=True)

    def output(self, t, x, u):
        return u * np.where(t + self.ahead >= 40, self.growth, 1)

    def attachment(self, port):
        return self.context.attachment("in")
