"""Every controller checks its typed matrices in the same way."""

import numpy as np
import pytest

import blocksim
from blocksim import InputError
from support import example, sketch

PLANT = {"A": [[0, 1], [0, 0]], "B": [0, 1]}
STATE = ("Constant", {"value": [1, 10]})


def run(blocks, wires):
    return blocksim.simulate(sketch(blocks, wires, stop_time=0), ["y"])


def regulator(Q=1, R=1, **others):
    return run({"x": STATE, "y": ("LQR", PLANT | {"Q": Q, "R": R} | others)}, "x y")["y"][0]


def tracked(Q=1, R=1, **others):
    settings = PLANT | {"output_weight": Q, "input_weight": R, "horizon": 20} | others
    blocks = {"x": STATE, "y": ("LQTracker", settings)}
    blocks |= {"r": ("Constant", {"value": [0, 0]}), "zero": ("Constant", {"value": 0})}
    return run(blocks, "x y.state, r y.reference, zero y.feedforward, zero y.disturbance")


def tracker(*weights, **others):
    return tracked(*weights, **others)["y"][0]


both = pytest.mark.parametrize("controller", [regulator, tracker])


@pytest.mark.parametrize("unit", [1, 1e-10])
def test_a_regulator_refuses_a_weight_that_is_not_symmetric_in_any_unit(unit):
    with pytest.raises(InputError, match="not symmetric"):
        regulator(unit * np.array([[1, 1], [0, 1]]), unit)


@pytest.mark.parametrize("unit", [1, 1e-10])
def test_a_tracker_takes_the_symmetric_part_of_a_weight_and_warns(unit):
    result = tracked(unit * np.array([[1, 1], [0, 1]]), unit)
    assert result["y"][0] == pytest.approx(regulator([[1, 0.5], [0.5, 1]]), rel=1e-6)
    assert "'output_weight' is not symmetric" in result.warnings[0]


@both
@pytest.mark.parametrize("Q", [[[1], [1]], [[1, 1e-7], [0, 1]]], ids=["column", "rounded"])
def test_a_diagonal_may_be_a_column_and_rounding_may_break_the_symmetry(controller, Q):
    assert controller(Q) == pytest.approx(-1 - 10 * 3**0.5, rel=1e-6)


@both
def test_a_continuous_controller_needs_a_cost_on_its_input(controller):
    with pytest.raises(InputError, match="not positive definite") as caught:
        controller(R=0)
    assert caught.value.parameter in ("R", "input_weight")


def test_a_sampled_regulator_with_a_free_input_is_deadbeat():
    assert regulator([1, 0], 0, A=[[1, 1], [0, 1]], sample_time=1) == pytest.approx(-1 - 2 * 10)


@both
def test_a_misfit_names_the_shape_that_was_given(controller):
    with pytest.raises(InputError, match="'B': it is 1 by 3, but it needs 2 rows"):
        controller(B=[0, 1, 2])


def test_an_mpc_warns_of_a_connection_that_joins_nothing():
    result = blocksim.simulate(
        example("aws_energy_mpc", controller__connection=[0], stop_time=5), ["controller"]
    )
    assert not result["controller"].any() and "'connection' is all zero" in result.warnings[0]
