"""The Sensor against the statistics and the timing that it states."""

import numpy as np
import pytest

import blocksim
from support import formula, sketch


def read(source, stop_time=10, **settings):
    """The time, the readings and their validity at each sample."""
    blocks = {"u": formula(source), "s": ("Sensor", {"sample_time": 0.1} | settings)}
    result = blocksim.simulate(sketch(blocks, "u s", stop_time=stop_time, output_step=0.1), ["s", "s.valid"])
    return result.time, result["s.out"], result["s.valid"]


@pytest.mark.parametrize("delay", [0, 0.1, 0.3, 0.04, 0.27])
def test_a_reading_is_the_input_of_its_age_ago(delay):
    t, y, valid = read("2 + sin(t)", delay=delay)
    arrived = t >= delay - 1e-9
    assert np.array_equal(valid, arrived)
    assert y == pytest.approx(np.where(arrived, 2 + np.sin(t - delay), 0), abs=1e-6)


def test_noise_and_bias_are_as_stated_and_independent():
    _, y, _ = read("[1, 1]", 1000, noise=[0.1, 2], bias=[0.5, -1])
    scaled = (y - [1.5, 0]) / [0.1, 2]
    assert scaled.mean(axis=0) == pytest.approx([0, 0], abs=0.04)
    assert np.cov([*scaled[1:].T, scaled[:-1, 0]]) == pytest.approx(np.eye(3), abs=0.05)
    assert np.mean(np.abs(scaled) > 2) == pytest.approx(0.0455, abs=0.006)


def test_readings_are_rounded_after_the_bias():
    t, y, _ = read("[t, t]", resolution=[0.25, 0], bias=0.013)
    assert y == pytest.approx(np.column_stack([np.round((t + 0.013) * 4) / 4, t + 0.013]))


def test_a_lost_reading_leaves_the_last_one_and_is_flagged():
    t, y, valid = read("t + 1", 1000, dropout=0.3)
    assert valid.mean() == pytest.approx(0.7, abs=0.02)
    assert y == pytest.approx(np.maximum.accumulate(valid * (t + 1)))


def test_one_seed_gives_independent_sensors_and_the_same_run():
    sensor = "Sensor", {"noise": 1, "seed": 4}
    blocks = {"u": ("Constant", {"value": 0}), "a": sensor, "b": sensor, "n": ("Noise", {"seed": 4})}
    diagram = sketch(blocks, "u a, u b", stop_time=1000, output_step=0.1)
    first, again = (blocksim.simulate(diagram, ["a", "b", "n"]) for _ in range(2))
    assert np.corrcoef([first[name] for name in "abn"]) == pytest.approx(np.eye(3), abs=0.04)
    assert np.array_equal(first["a"], again["a"]) and not first.warnings
    diagram.set("a.seed", 5)
    assert abs(np.corrcoef(first["a"], blocksim.simulate(diagram, ["a"])["a"])[0, 1]) < 0.04


def test_a_late_sensor_closes_no_algebraic_loop():
    blocks = {"s": ("Sensor", {"sample_time": 1, "delay": 1}), "next": formula("u + 1", "u")}
    assert blocksim.simulate(sketch(blocks, "s next s", stop_time=3, output_step=1), ["s"])[
        "s"
    ] == pytest.approx([0, 1, 2, 3])


@pytest.mark.parametrize(
    "setting",
    [{"noise": -1}, {"dropout": 1.5}, {"delay": 500}, {"bias": [1, 2, 3]}, {"resolution": [1, 2, 3]}],
)
def test_a_bad_setting_is_named(setting):
    with pytest.raises(blocksim.InputError, match=next(iter(setting))):
        read("[t, t]", **setting)
