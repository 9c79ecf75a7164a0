"""The shipped controllers read their sensors and nothing else, and their blocks serve other plants."""

import json

import numpy as np
import pytest

import blocksim
from support import example

# For each example: the seconds to run, the time after which the sea changes, the wire that it changes on, the
# sample time of the sensors, and what the controller may not rest on.
CASES = {
    "aws_robust": (30, 20, "loads.force", 0.05, {"hs": 0.5, "seed": 99, "settle_time": 7}),
    "wavestar_mpc": (12, 9, "moment", 0.05, {"hm0": 1, "gamma": 7, "seed": 99, "settle_time": 7}),
}


def readings_of(diagram):
    """The signal at each input of the controller, by port."""
    wires = (wire for wire in diagram.wires if wire.target.startswith("controller."))
    return {wire.target.partition(".")[2]: wire.source for wire in wires}


def commands(name, growth):
    stop_time, change, source, step, _ = CASES[name]
    diagram = example(name, stop_time=stop_time, settle_time=0, solver__output_step=step)
    (wire,) = (wire for wire in diagram.wires if wire.source == source)
    diagram.disconnect(wire)
    diagram.parameters["growth"] = growth
    diagram.add("change", "Expression", inputs=["u"], expression=f"u*where(t >= {change}, growth, 1)")
    diagram.connect(wire.source, "change")
    diagram.connect("change", wire.target)
    return diagram, blocksim.simulate(diagram, ["controller.command", *readings_of(diagram).values()])


@pytest.mark.parametrize("name", CASES)
def test_the_command_knows_no_future_and_follows_from_recorded_readings_alone(name, tmp_path):
    stop_time, change, _, step, others = CASES[name]
    (diagram, result), (_, changed) = commands(name, 1), commands(name, 1.5)
    command, is_before = result["controller.command"], result.time <= change
    assert np.array_equal(command[is_before], changed["controller.command"][is_before])
    assert np.abs(command - changed["controller.command"]).max() > 0.05 * np.abs(command).max() > 0

    # The controller goes into a file elsewhere, with no plant, other sea parameters and an earlier end.
    content = diagram.to_dict()
    lifted = {
        "format": 1,
        "parameters": content["parameters"] | others | {"stop_time": stop_time - 1},
        "solver": {"stop_time": "stop_time", "output_step": step},
        "blocks": {"controller": content["blocks"]["controller"]},
        "wires": [],
    }
    for port, source in readings_of(diagram).items():
        np.savez(tmp_path / f"{port}.npz", time=result.time - step / 2, reading=result[source])
        lifted["blocks"][port] = {
            "type": "FromFile",
            "params": {"path": f"{port}.npz", "interpolation": "hold"},
        }
        lifted["wires"].append({"from": port, "to": f"controller.{port}"})
    (tmp_path / "lifted.json").write_text(json.dumps(lifted), encoding="utf-8")
    replayed = blocksim.simulate(blocksim.load(tmp_path / "lifted.json"), ["controller.command"])
    assert np.array_equal(replayed["controller.command"], command[: len(replayed.time)])


def test_the_flap_keeps_its_limit_and_beats_every_damper():
    settings = {"stop_time": 120, "seed": 2}
    result = blocksim.simulate(example("flap_mpc", **settings))
    assert 0.8 * 0.25 < result.metrics["peak_angle"] <= 0.25 and not result.warnings
    passive = example("flap_mpc", **settings)
    passive.remove("controller")
    passive.log.clear()
    passive.add("damper", "Damper")
    passive.connect("take_off.stroke_velocity", "damper")
    passive.connect("damper", "take_off.command")
    for damping in (5e6, 1e7, 2e7, 4e7):
        passive.set("damper.damping", damping)
        assert blocksim.simulate(passive).metrics["power"] < result.metrics["power"], damping


def test_the_crane_learns_its_rope_and_keeps_its_swing_only_with_the_back_off():
    diagram = example("crane_mpc", seed=2)
    result = blocksim.simulate(diagram, ["controller/estimator.parameters_spread"])
    spread = result["controller/estimator.parameters_spread"][-1]
    assert abs(result.metrics["estimated_length"] - 12) < 3 * spread < 1
    assert result["load"][np.searchsorted(result.time, 45)] == pytest.approx(10, abs=0.4)
    assert result.metrics["peak_swing"] <= 0.05 and result.metrics["final_miss"] < 0.4 and not result.warnings
    diagram.set("controller.parameters", {"back_off": 0})
    assert blocksim.simulate(diagram).metrics["peak_swing"] > 0.05
