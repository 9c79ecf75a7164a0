"""The nonlinear MPC against the linear one, Riccati and the optimum; and MPC on force increments."""

import math

import numpy as np
import pytest

import blocksim
from blocksim import optimum
from support import example, formula, inner, sketch


class Arm(blocksim.Block):
    """A user's pendulum, whose angle is from upright."""

    def initial_state(self, u):
        return [3.0, 0]

    def output(self, t, x, u):
        return x

    def derivative(self, t, x, u):
        return [x[1], u + 4 * np.sin(x[0]) - 0.1 * x[1]]


def controlled(plant, cost, stop_time, **settings):
    """A plant whose output is its state, under an MPC that has the same block for its model."""
    blocks = {
        "control": "Inport",
        "plant": plant,
        "law": formula(cost, "x", "u"),
        "state": "Outport",
        "cost": "Outport",
    }
    model = inner(blocks, "control plant state, plant law.x cost, control law.u")
    mpc = "NonlinearMPC", {"model": model} | settings
    return sketch({"plant": plant, "mpc": mpc}, "plant mpc plant", stop_time=stop_time)


def test_a_quadratic_cost_gives_riccatis_gain():
    step = 0.2
    diagram = controlled(("Integrator", {"initial": 1}), "x**2 + u**2", 1, sample_time=step, steps=50)
    # The sampled problem's exact weights are Q = h, N = h^2 / 2 and R = h + h^3 / 3.
    value = 0
    for _ in range(50):
        gain = (step**2 / 2 + step * value) / (step + step**3 / 3 + step**2 * value)
        value += step - gain * (step**2 / 2 + step * value)
    result = blocksim.simulate(diagram, ["mpc", "plant"])
    assert result["mpc"][0] == pytest.approx(-gain, rel=1e-6)
    assert result["plant"][-1] == pytest.approx((1 - gain * step) ** 5, rel=1e-6)


def test_a_users_pendulum_is_swung_up_with_too_little_torque_to_lift_it():
    cost = "10*(1 - cos(x[0])) + 0.1*x[1]**2 + 0.05*u**2"
    result = blocksim.simulate(
        controlled(Arm, cost, 15, sample_time=0.1, steps=40, input_limit=2), ["mpc", "plant"]
    )
    angle, speed = result["plant"][-1]
    assert abs(math.remainder(angle, 2 * math.pi)) < 1e-3 and abs(speed) < 1e-3
    assert np.abs(result["mpc"]).max() == 2 and not result.warnings


def with_energy_mpc(diagram):
    diagram.remove("controller")
    limits = {"input_limit": 5e4, "output_limit": 0.75, "output_rate_limit": 1}
    diagram.add(
        "linear",
        "EnergyMPC",
        limits,
        sample_time="control_step",
        steps=40,
        connection=[1, -1],
        qp_solver="daqp",
    )
    for wire in ("plant.state linear.state", "waves.preview linear.preview", "linear plant.control"):
        diagram.connect(*wire.split())
    return diagram


def test_on_a_linear_plant_it_is_the_linear_mpc_and_needs_one_newton_step():
    diagram = example("moored_nmpc", line_stiffness=0, solver__stop_time=28, controller__iterations=1)
    power = blocksim.simulate(diagram).metrics["power"]
    assert power == pytest.approx(blocksim.simulate(with_energy_mpc(diagram)).metrics["power"], rel=1e-3)


def test_on_the_mooring_it_nears_the_optimum_and_beats_both_linear_controllers():
    diagram, tracking = (example(f"moored_{name}", solver__stop_time=32) for name in ("nmpc", "tracking_mpc"))
    result = blocksim.simulate(diagram)
    limits = {"controller": 5e4, "plant/take_off.stroke": 0.75, "plant/take_off.stroke_velocity": 1}
    best = optimum(tracking, limits=limits, step=0.1)
    assert result.metrics["power"] == pytest.approx(best.replayed, rel=0.02)
    assert result.metrics["power"] > 1.05 * max(
        best.baseline, blocksim.simulate(with_energy_mpc(diagram)).metrics["power"]
    )
    assert result.metrics["peak_stroke"] < 0.76 and result.metrics["peak_velocity"] < 1.02
    figures = result.statistics["controller"]
    assert not figures["failures"] and 0 < figures["mean_solve_seconds"] <= figures["max_solve_seconds"]


def test_started_outside_its_limits_it_keeps_its_force_and_comes_back():
    result = blocksim.simulate(
        example("aws_nmpc", floater__initial_position=4.4, floater__initial_velocity=3, stop_time=30),
        ["controller"],
    )
    assert np.abs(result["controller"]).max() <= 1e6 and not result.statistics["controller"]["failures"]
    assert np.abs(result["floater.position"][result.time > 10]).max() < 4.1


def test_a_first_guess_outside_the_models_domain_is_replaced():
    class Tank(blocksim.Block):
        def initial_state(self, u):
            return 1

        def output(self, t, x, u):
            return x

        def derivative(self, t, x, u):
            return u - np.sqrt(x)

    result = blocksim.simulate(controlled(Tank, "(x - 4)**2", 10, steps=10, input_limit=[[0, 3]]), ["plant"])
    assert result["plant"][-1] == pytest.approx(4, abs=1e-3) and not result.warnings


def test_a_prediction_that_fails_is_reported():
    diagram = controlled(("Integrator", {"initial": -1}), "sqrt(x) + u**2", 1, input_limit=[[0.1, 0.2]])
    result = blocksim.simulate(diagram, ["mpc"])
    assert result.statistics["mpc"]["failures"] == 3 and "not finite" in result.warnings[0]
    assert (result["mpc"] == 0.1).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"controller__model": {}}, "no such input"),
        ({"controller__output_limit": None}, "Outport 'limited'"),
        ({"controller__output_limit": [1, 2, 3]}, "2 elements, and its limit has 3"),
        ({"controller__steps": 41}, "looks 4 s ahead, but the horizon is 4.1 s"),
        ({"controller__parameters": {"line_stiffness": -1}}, "parameter 'model'.*block 'mooring'"),
        ({"controller__parameters": {"line_stifness": 1}}, "Did you mean 'line_stiffness'"),
    ],
)
def test_faults_are_found_before_the_run(settings, message):
    with pytest.raises(blocksim.InputError, match=message):
        raise blocksim.check(example("moored_nmpc", **settings))[0]


def test_the_model_must_show_its_states_and_be_trusted():
    diagram = controlled("TransferFunction", "x**2", 1)
    diagram.get("mpc.model")["blocks"]["plant"]["params"] = {"denominator": [1, 2, 1]}
    assert "lacks the state 'plant[" in str(blocksim.check(diagram)[0])
    diagram.get("mpc.model")["blocks"]["plant"] = {"type": "Python"}
    assert "--trust" in str(blocksim.check(diagram)[0])


def test_tracking_on_increments_with_a_forecast_absorbs_the_closed_form():
    omega = 2 * np.pi / 4
    force = 0.125 * abs(96743 - 8866.7 * omega**2 + 5000j * omega)
    assert blocksim.simulate(example("buoy_tracking_mpc")).metrics["power"] == pytest.approx(
        force**2 / 4e4, rel=1e-3
    )


def test_tracking_on_increments_keeps_all_four_limits():
    diagram = example("buoy_tracking_mpc", wave_height=0.5, force_rate_limit=7e4, solver__output_step=0.1)
    result = blocksim.simulate(diagram, ["controller", "buoy.position"])
    force, late = result["controller"], result.time > 20
    assert np.abs(np.diff(force)).max() == pytest.approx(7e3) and np.abs(force).max() <= 5e4
    assert np.abs(result["buoy.position"][late]).max() < 0.76
    assert 0.99 < np.abs(result["take_off.stroke_velocity"][late]).max() < 1.02


def test_two_controls_settle_on_a_one_sided_limit():
    plant = "Integrator", {"initial": [0, 0]}
    diagram = controlled(
        plant, "(x[0] - 2)**2 + (x[1] + 1)**2 + 0.01*(u[0]**2 + u[1]**2)", 8, input_limit=[1, 0.25], steps=10
    )
    model = diagram.get("mpc.model")
    model["blocks"]["limited"] = {"type": "Outport"}
    model["wires"].append({"from": "plant", "to": "limited"})
    diagram.set("mpc.output_limit", [["-inf", 1.5], ["-inf", "inf"]])
    result = blocksim.simulate(diagram, ["plant", "mpc"])
    assert result["mpc"][0] == pytest.approx([1, -0.25]) and result["plant"][-1] == pytest.approx(
        [1.5, -1], abs=1e-4
    )


def test_with_radiation_memory_and_a_loss_it_is_still_the_linear_mpc():
    diagram = example("moored_nmpc", line_stiffness=0, control_step=0.25, wave_period=8, wave_height=0.02)
    model = blocksim.load(diagram.folder / "parts/moored_bodies.json")
    hydro = {"hydro_file": "data/torus_and_cylinder.nc"}
    model.graph.nodes["bodies"]["params"] = hydro
    model.remove("reward")
    model.add("net", *formula("p - 1e-6*u**2", "p", "u"))
    model.add("reward", "Outport")
    for wire in ("take_off.power net.p", "control net.u", "net reward"):
        model.connect(*wire.split())
    for name, value in {"plant.diagram": model, "controller.model": model, "solver.stop_time": 28}.items():
        diagram.set(name, value)
    diagram.graph.nodes["waves"].update(
        type="HydroExcitation", params=hydro | {"preview_step": 0.25, "preview_steps": 40}
    )
    power = blocksim.simulate(diagram).metrics["power"]
    with_energy_mpc(diagram).set("linear.input_loss", 1e-6)
    assert power == pytest.approx(blocksim.simulate(diagram).metrics["power"], rel=0.01)
