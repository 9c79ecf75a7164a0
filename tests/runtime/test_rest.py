"""Motion that dies out in finite time comes to rest, and leaves it again when it should."""

import numpy as np
import pytest

import blocksim
from support import ADAPTIVE_METHODS, DEFAULTS, EVERY_METHOD, ball, formula, run, sketch


@pytest.mark.parametrize("method", ["rk4", "rk45", "stiff"])
@pytest.mark.parametrize(("restitution", "floor"), [(0.8, 0), (0.3, 5), (0.01, 0), (1e-4, -3), (0.99, 1)])
def test_a_ball_on_a_reset_integrator_comes_to_rest_on_its_floor(method, restitution, floor):
    impact = np.sqrt(15**2 + 2 * 9.81 * 10)
    rest = (15 + impact + 2 * impact * restitution / (1 - restitution)) / 9.81
    diagram = ball(restitution, floor, method=method, step=0.01, stop_time=2 * rest, **DEFAULTS)
    result = blocksim.simulate(diagram, ["gap", "v"])
    assert result.time[np.flatnonzero(result["v"])[-1] + 1] == pytest.approx(rest, rel=1e-4)
    assert result["gap"].min() > -1e-9 and result["gap"][-1] == 0


def test_a_ball_with_a_limited_position_and_a_comparator_comes_to_rest():
    diagram = ball(stop_time=30, **DEFAULTS)
    diagram.set("gap.expression", "x > 0")
    diagram.set("x.lower", 0)
    result = blocksim.simulate(diagram, ["x", "v"])
    assert (result["x"][-1], result["v"][-1]) == pytest.approx((0, 0), abs=1e-9)


@ADAPTIVE_METHODS
def test_a_ball_at_rest_lifts_off_when_the_force_turns(method):
    blocks = {"g": formula("max(t - 11, -1)"), "x": ("Integrator", {"initial": 0.5})}
    blocks |= {"v": ("Integrator", {"reset": "falling"}), "bounce": ("Gain", {"gain": -0.5})}
    result = run(blocks, "g v x v.reset, v bounce v.reset_value", method=method, stop_time=13, output_step=1)
    assert result["x"][3:] == pytest.approx(np.maximum(result.time[3:] - 11, 0) ** 3 / 6, abs=1e-6)


def test_a_ball_comes_to_rest_on_a_moving_table():
    blocks = {"g": ("Constant", {"value": -9.81}), "x": ("Integrator", {"initial": 1})}
    blocks |= {"v": ("Integrator", {"reset": "falling"}), "gap": formula("x - 0.2*sin(2*t)", "x")}
    blocks["bounce"] = formula("1.5*0.4*cos(2*t) - 0.5*v", "v")
    result = run(blocks, "g v x gap v.reset, v bounce v.reset_value", stop_time=20, output_step=1)
    assert result["x"][4:] == pytest.approx(0.2 * np.sin(2 * result.time[4:]), abs=1e-5)
    assert result["v"][4:] == pytest.approx(0.4 * np.cos(2 * result.time[4:]), abs=1e-5)


@EVERY_METHOD
def test_the_twisting_controller_reaches_the_origin_and_cancels_the_load(method):
    blocks = {"x": ("Integrator", {"initial": 1}), "v": "Integrator", "a": formula("u + 0.3*sin(t)", "u")}
    blocks["u"] = formula("-2*sign(x) - sign(v)", "x", "v")
    result = run(blocks, "u a v x u.x, v u.v", method=method, step=0.01, stop_time=20, output_step=1)
    assert result["x"][10:] == pytest.approx(0, abs=1e-9)
    assert result["u"][10:] == pytest.approx(-0.3 * np.sin(result.time[10:]), abs=1e-6)


def test_a_damped_mass_under_a_relay_settles_without_endless_switching():
    blocks = {"x": ("Integrator", {"initial": 1}), "v": "Integrator", "a": formula("-sign(x) - v", "x", "v")}
    result = run(blocks, "a v x a.x, v a.v", stop_time=1000, output_step=100)
    assert result["x"][1:] == pytest.approx(0, abs=1e-9)


@ADAPTIVE_METHODS
@pytest.mark.parametrize("scale", [1e-9, 1, 1e7])
@pytest.mark.parametrize(
    "law", ["sign(x)*sqrt(S*abs(x))", "sqrt(S*max(x, 0))", "sqrt(S*x)", "S*sign(x)*abs(x/S)^0.5"]
)
def test_a_tank_drains_stays_empty_and_fills_again(method, scale, law):
    """It is empty at t = 2. An inflow of (t - 6) then gives the level (t - 6)^2 / 4."""
    rate = f"S*max(t - 6, 0) - {law}".replace("S", f"{scale}")
    blocks = {"x": ("Integrator", {"initial": scale}), "f": formula(rate, "x")}
    result = run(blocks, "x f x", method=method, stop_time=8, output_step=0.5)
    expected = np.maximum(1 - result.time / 2, 0) ** 2 + np.maximum(result.time - 6, 0) ** 2 / 4
    assert result["x"] / scale == pytest.approx(expected, abs=2e-5)


@ADAPTIVE_METHODS
def test_two_vessels_equalise_through_an_orifice(method):
    """The difference d obeys d' = -3000 sqrt(d), and the sum of p / 2 + q is kept."""
    blocks = {"p": ("Integrator", {"initial": [9e6, 0]})}
    blocks["f"] = formula("[-2000, 1000] * sign(p[0] - p[1]) * sqrt(abs(p[0] - p[1]))", "p")
    result = run(blocks, "p f p", method=method, stop_time=1000, output_step=1, rtol=1e-7)
    assert result["p"][1] == pytest.approx([4.5e6, 2.25e6], rel=1e-5)
    assert result["p"][3:] == pytest.approx(3e6, rel=1e-5)


def test_a_root_of_a_state_that_is_driven_below_zero_is_still_a_fault():
    blocks = {"x": ("Integrator", {"initial": 1}), "f": formula("-1 - sqrt(x)", "x")}
    with pytest.raises(blocksim.SimulationError, match="block 'f'.*sqrt of -") as caught:
        run(blocks, "x f x")
    assert caught.value.time == pytest.approx(2 - 2 * np.log(2), rel=1e-4)


@ADAPTIVE_METHODS
@pytest.mark.parametrize("friction", ["v/norm(v)", "where(norm(v) > 0, v/norm(v), 0)", "v/hypot(v[0], v[1])"])
def test_planar_friction_stops_holds_and_lets_go(method, friction):
    """It stops at t = 5, and a push that grows along (0.6, -0.8) passes the friction at t = 7."""
    blocks = {"v": ("Integrator", {"initial": [3, 4]}), "k": formula(friction, "v")}
    blocks["f"] = formula("[0.6, -0.8]*max(t - 6, 0) - k", "k")
    result = run(blocks, "v k f v", method=method, stop_time=9, output_step=0.25)
    t = result.time[:, None]
    expected = np.maximum(1 - t / 5, 0) * [3, 4] + np.maximum(t - 7, 0) ** 2 / 2 * [0.6, -0.8]
    assert result["v"] == pytest.approx(expected, abs=1e-5)
    assert result["k"][26] == pytest.approx([0.3, -0.4], abs=1e-4)


def test_jumps_that_pile_up_and_lead_to_no_rest_name_the_block():
    """A timer that is reset to the time left until t = 1, halved."""
    blocks = {"one": ("Constant", {"value": -1}), "x": ("Integrator", {"initial": 0.5, "reset": "falling"})}
    diagram = sketch(blocks | {"half": formula("(1 - t)/2")}, "one x x.reset, half x.reset_value", **DEFAULTS)
    with pytest.raises(blocksim.SimulationError, match="block 'x'.*Zeno") as caught:
        blocksim.simulate(diagram)
    assert caught.value.time == pytest.approx(1)


@ADAPTIVE_METHODS
@pytest.mark.parametrize(
    ("law", "arrival"),
    [
        ("-sign(x + v*abs(v)/2)", 2),
        ("-2*sign(x + v*abs(v)/6)", 3),
        ("-sign(x + 0.4446*v*abs(v))", 2.8),
        ("-3*sign(x + sign(v)*abs(v)^1.5)", 3.2),
        ("-3*sign(v + sign(x)*sqrt(abs(x)))", 2.17),
    ],
)
def test_time_optimal_and_terminal_control_reach_the_origin_and_stay(method, law, arrival):
    blocks = {"x": ("Integrator", {"initial": 1}), "v": "Integrator", "u": formula(law, "x", "v")}
    result = run(blocks, "u v x u.x, v u.v", method=method, output_step=0.1)
    after = result.time > arrival + 0.05
    assert result["x"][after] == pytest.approx(0, abs=1e-6) and result["v"][after] == pytest.approx(
        0, abs=1e-3
    )


@ADAPTIVE_METHODS
def test_levants_differentiator_becomes_exact(method):
    blocks = {"z": ("Integrator", {"initial": [0, 0]}), "e": formula("z[0] - sin(t)", "z")}
    blocks["f"] = formula("[z[1] - 3*sqrt(abs(e))*sign(e), -2*sign(e)]", "z", "e")
    result = run(blocks, "z e f.e, z f.z, f z", method=method, output_step=0.5)
    assert result["z"][3:, 1] == pytest.approx(np.cos(result.time[3:]), abs=1e-4)


@ADAPTIVE_METHODS
@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_planar_friction_that_starts_at_rest_lets_go(method, scale):
    blocks = {"v": ("Integrator", {"initial": [0, 0]})}
    blocks["f"] = formula(f"{scale}*([0.6, 0.8]*t - where(norm(v) > 0, 2*v/norm(v), 0))", "v")
    result = run(blocks, "v f v", method=method, stop_time=4, output_step=1)
    assert result["v"][:, 0] / scale == pytest.approx([0, 0, 0, 0.3, 1.2], abs=1e-5)


def test_a_ball_in_a_box_comes_to_rest_on_the_floor_and_then_on_the_ceiling():
    blocks = {"g": formula("where(t < 10, -9.81, 9.81)"), "x": ("Integrator", {"initial": 0.5})}
    blocks |= {"v": ("Integrator", {"reset": "falling"}), "gap": formula("x*(1 - x)", "x")}
    blocks["bounce"] = ("Gain", {"gain": -0.5})
    result = run(blocks, "g v x gap v.reset, v bounce v.reset_value", stop_time=20, output_step=5)
    assert result["x"] == pytest.approx([0.5, 0, 0, 1, 1], abs=1e-9)


def test_a_ball_that_settles_in_a_bowl_then_swings_without_losing_energy():
    blocks = {"g": ("Constant", {"value": [0, -9.81]}), "x": ("Integrator", {"initial": [0.6, 0]})}
    blocks |= {"v": ("Integrator", {"initial": [0, 0], "reset": "falling"}), "gap": formula("1 - x@x", "x")}
    blocks |= {
        "bounce": formula("v - 1.5*(v@x)*x", "v", "x"),
        "energy": formula("v@v/2 + 9.81*x[1]", "v", "x"),
    }
    wires = "g v x gap v.reset, v bounce.v, x bounce.x, bounce v.reset_value, v energy.v, x energy.x"
    result = run(blocks, wires, output_step=0.5)
    assert result["energy"][4:] == pytest.approx(result["energy"][4], rel=1e-4)
    assert result["gap"][4:] == pytest.approx(0, abs=1e-5) and np.ptp(result["x"][4:, 0]) > 0.5
