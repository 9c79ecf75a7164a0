import numpy as np
import pytest
from scipy import signal

import blocksim
from support import formula, respond, sketch


def counter(**timing):
    return {"one": "Constant", "count": "Sum", "last": ("UnitDelay", timing)}, "one count last count.in2"


def test_no_tick_is_lost_to_rounding():
    result = blocksim.simulate(sketch(*counter(sample_time=0.015), stop_time=15, output_step=1.5), ["count"])
    assert result["count"].tolist() == list(range(1, 1002, 100))


def test_a_discrete_diagram_logs_at_its_hits():
    result = blocksim.simulate(sketch(*counter(sample_time=0.5), stop_time=2), ["count"])
    assert (result.time.tolist(), result["count"].tolist()) == ([0, 0.5, 1, 1.5, 2], [1, 2, 3, 4, 5])


def test_the_first_sample_is_at_zero_also_when_the_step_equals_the_sample_time():
    t, y = respond(("ZeroOrderHold", {"sample_time": 0.1}), "t + 1", method="rk4", step=0.1, stop_time=3)
    assert len(t) == 31
    assert y == pytest.approx(t + 1, abs=1e-12)


def test_each_unit_delay_is_one_sample():
    blocks = {"step": ("Step", {"time": 2}), "a": ("UnitDelay", {"sample_time": 1}), "b": "UnitDelay"}
    result = blocksim.simulate(sketch(blocks, "step a b", stop_time=5, output_step=1), ["a", "b"])
    assert (result["a"].tolist(), result["b"].tolist()) == ([0, 0, 0, 1, 1, 1], [0, 0, 0, 0, 1, 1])


def test_a_step_that_rounding_puts_beside_a_hit_is_the_same_instant():
    assert 3 * 0.3 < 0.9
    _, y = respond(("ZeroOrderHold", {"sample_time": 0.3}), "t >= 0.9", stop_time=1.2, output_step=0.3)
    assert y.tolist() == [0, 0, 0, 1, 1]


def test_an_offset_shifts_the_hits():
    hold = ("ZeroOrderHold", {"sample_time": 1, "sample_offset": 0.25})
    assert respond(hold, "t + 1", stop_time=2, output_step=0.5)[1].tolist() == [1, 1.25, 1.25, 2.25, 2.25]


def test_coinciding_hits_of_two_rates_are_computed_in_order():
    blocks = {
        "slow": ("ZeroOrderHold", {"sample_time": 0.3}),
        "fast": ("ZeroOrderHold", {"sample_time": 0.1}),
    }
    diagram = sketch(blocks | {"t": "Clock"}, "t fast slow", stop_time=30, output_step=0.3)
    result = blocksim.simulate(diagram, ["slow"])
    assert result["slow"] == pytest.approx(result.time, abs=1e-12)


@pytest.mark.parametrize(
    ("wires", "period"),
    [("t a gain heir, t b", 0.2), ("t b gain heir, t a", 0.3), ("t heir gain b, t a", 0.3)],
)
def test_a_rate_is_inherited_from_upstream_and_else_from_downstream(wires, period):
    blocks = {"a": ("ZeroOrderHold", {"sample_time": 0.2}), "b": ("ZeroOrderHold", {"sample_time": 0.3})}
    blocks |= {"t": "Clock", "gain": "Gain", "heir": "UnitDelay"}
    result = blocksim.simulate(sketch(blocks, wires, stop_time=1.2, output_step=1.2), ["heir"])
    assert result["heir"][-1] == pytest.approx(1.2 - period)


def test_an_heir_of_two_rates_has_the_hits_of_both():
    blocks = {"a": ("ZeroOrderHold", {"sample_time": 0.2}), "b": ("ZeroOrderHold", {"sample_time": 0.3})}
    blocks |= {"t": "Clock", "sum": "Sum", "heir": "ZeroOrderHold"}
    result = blocksim.simulate(sketch(blocks, "t a sum heir, t b sum.in2", stop_time=2), ["sum", "heir"])
    assert result["heir"].tolist() == result["sum"].tolist()


def test_a_rate_that_cannot_be_inherited_is_refused():
    with pytest.raises(blocksim.InputError, match="block 'last', parameter 'sample_time'.*Give it a time"):
        blocksim.simulate(sketch(*counter()))


def test_a_sampled_loop_matches_its_exact_discretisation():
    plant = {"numerator": [2], "denominator": [1, 3, 1]}
    blocks = {"e": formula("1 - y", "y"), "hold": ("ZeroOrderHold", {"sample_time": 0.2})}
    diagram = sketch(blocks | {"y": ("TransferFunction", plant)}, "y e hold y", stop_time=6, output_step=0.2)
    above, below, _ = signal.cont2discrete(tuple(plant.values()), 0.2)
    expected = signal.lfilter(above[0], below + above[0], np.ones(31))
    assert blocksim.simulate(diagram, ["y"])["y"] == pytest.approx(expected, abs=1e-8)


def test_a_sample_at_a_reset_sees_the_value_after_it():
    blocks = {"one": "Constant", "step": "Step", "x": ("Integrator", {"reset": "rising"}), "to": formula("7")}
    wires = "one x hold, step x.reset, to x.reset_value"
    diagram = sketch(
        blocks | {"hold": ("ZeroOrderHold", {"sample_time": 1})}, wires, stop_time=2, output_step=1
    )
    assert blocksim.simulate(diagram, ["hold"])["hold"] == pytest.approx([0, 7, 8])
