"""Linear models against closed forms, SciPy and small disturbances of real runs."""

import json
import math

import numpy as np
import pytest
import scipy.io
import scipy.signal

import blocksim
from blocksim import linearize
from blocksim.cli.main import main
from support import formula, inner, sketch

OMEGA = np.array([0.1, 0.7, 3.0, 20.0])
S = 1j * OMEGA
PLANT = "TransferFunction", {"numerator": [2], "denominator": [1, 3, 2]}


def loop(controller, **more):
    blocks = {"demand": "Constant", "error": ("Sum", {"signs": "+-"}), "control": controller, "plant": PLANT}
    return sketch(blocks | more, "demand error.in1 control plant error.in2")


def pendulum(torque=0, angle=0):
    blocks = {
        "torque": ("Constant", {"value": torque}),
        "law": formula("u - 4*sin(a) - 0.3*w", "u", "a", "w"),
        "speed": "Integrator",
        "angle": ("Integrator", {"initial": angle}),
    }
    return sketch(blocks, "torque law.u speed angle law.a, speed law.w")


def gains(model, omega=OMEGA):
    return model.response(omega)[:, 0, 0]


@pytest.mark.parametrize(("start", "rest"), [(0, math.pi / 6), (2.5, 5 * math.pi / 6)])
def test_pendulum_is_trimmed_to_the_nearest_rest(start, rest):
    model = linearize(pendulum(2, start), "torque", "angle")
    assert model.states == ["speed", "angle"]
    assert model.x0 == pytest.approx([0, rest], abs=1e-12)
    assert pytest.approx(np.array([[-0.3, -4 * math.cos(rest)], [1, 0]]), abs=1e-12) == model.A
    assert (model.B.tolist(), model.C.tolist(), model.D.tolist()) == ([[1], [0]], [[0, 1]], [[0]])
    assert not model.warnings


def test_a_target_moves_the_input():
    model = linearize(pendulum(), "torque", "angle", targets={"angle": 1})
    assert (model.u0, model.y0) == (pytest.approx([4 * math.sin(1)]), pytest.approx([1]))


def test_a_moving_state_is_taken_from_a_run():
    diagram = pendulum(angle=2)
    simulation = blocksim.Simulation(diagram)
    simulation.advance(1.5)
    model = linearize(diagram, "torque", "angle", time=1.5, trim=False)
    assert model.A[0, 1] == pytest.approx(-4 * math.cos(simulation.read("angle")), rel=1e-7)


def test_closed_and_open_loops():
    diagram = loop(("PID", {"kp": 3, "ki": 2}))
    plant = 2 / (S**2 + 3 * S + 2)
    around = (3 + 2 / S) * plant
    assert gains(linearize(diagram, "demand", "plant")) == pytest.approx(around / (1 + around))
    assert gains(linearize(diagram, "plant", "error")) == pytest.approx(-1 / (1 + around))
    assert gains(linearize(diagram, "error", "error", open_at="error")) == pytest.approx(-around)
    alone = linearize(diagram, "control", "plant", open_at="control")
    assert gains(alone) == pytest.approx(plant)
    assert len(alone.states) == 2 and alone.u0 == pytest.approx([1]) and alone.y0 == pytest.approx([1])


def test_a_gain_of_one_does_not_share_its_probe():
    diagram = sketch({"u": "Constant", "copy": formula("a", "a"), "sum": "Sum"}, "u copy sum.in1, u sum.in2")
    assert linearize(diagram, ["u", "copy"], "sum").D.tolist() == [[2, 1]]


def test_trim_finds_its_way_out_of_a_saturation():
    diagram = loop(("PID", {"kp": 30, "ki": 2, "lower": -1.5, "upper": 1.5}))
    assert linearize(diagram, "demand", "plant").y0 == pytest.approx([1])


def test_sampled_controller_matches_scipy():
    step = 0.1
    model = linearize(loop(("PID", {"kp": 3, "ki": 2, "sample_time": step})), "demand", "plant")
    above, below, _ = scipy.signal.cont2discrete(([2], [1, 3, 2]), step)
    z = np.exp(S * step)
    around = (3 + 2 * step / (z - 1)) * np.polyval(above[0], z) / np.polyval(below, z)
    assert model.sample_time == model.to_scipy().dt == step
    assert gains(model) == pytest.approx(around / (1 + around))


def test_a_discrete_diagram():
    blocks = {
        "u": "Constant",
        "law": formula("u + y/4 - y*y/8", "u", "y"),
        "y": ("UnitDelay", {"sample_time": 2}),
    }
    model = linearize(sketch(blocks, "u law.u y law.y"), "u", "y")
    rest = math.sqrt(17) - 3
    assert (model.x0, model.poles()) == (pytest.approx([rest]), pytest.approx([0.25 - rest / 4]))


def test_sampled_nonlinear_loop_predicts_a_small_step():
    blocks = {
        "demand": ("Step", {"time": 40, "initial": 1, "final": 1 + 1e-5}),
        "error": ("Sum", {"signs": "+-"}),
        "late": ("UnitDelay", {"sample_time": 0.25}),
        "control": ("PID", {"kp": 0.5, "ki": 1, "sample_time": 0.25}),
        "law": formula("u - y - y**3", "u", "y"),
        "y": "Integrator",
    }
    diagram = sketch(
        blocks, "demand error.in1 late control law.u y error.in2, y law.y", stop_time=45, output_step=0.25
    )
    diagram.set("control.initial", 2)
    diagram.set("y.initial", 1)
    run = blocksim.simulate(diagram, ["y"])["y"][160:]
    (predicted,) = scipy.signal.dstep(linearize(diagram, "demand", "y").to_scipy(), n=len(run))[1]
    assert (run - 1) / 1e-5 == pytest.approx(predicted[:, 0], abs=1e-3)


def test_subsystems_vectors_ports_and_algebraic_loops():
    content = inner(
        {"in": "Inport", "law": formula("u - y**3", "u", "y"), "out": "Outport"}, "in law.u out, law law.y"
    )
    diagram = sketch(
        {"u": ("Constant", {"value": [2, 10]}), "part": ("Subsystem", {"diagram": content})}, "u part"
    )
    model = linearize(diagram, "u.out[1]", "part/law")
    assert model.outputs == ["part/law.out[0]", "part/law.out[1]"] and model.inputs == ["u.out[1]"]
    assert model.y0 == pytest.approx([1, 2]) and model.D[:, 0] == pytest.approx([0, 1 / 13])
    bare = linearize(sketch({"in": "Inport", "plant": PLANT, "out": "Outport"}, "in plant out"))
    assert bare.outputs == ["out"] and gains(bare) == pytest.approx(2 / (S**2 + 3 * S + 2))


def test_delay_and_python_are_approximated_with_a_warning():
    class Root(blocksim.Block):
        def output(self, t, x, u):
            return math.sqrt(u)

    diagram = sketch(
        {"u": ("Constant", {"value": 4}), "lag": ("Delay", {"delay": 0.1}), "y": Root}, "u lag y"
    )
    model = linearize(diagram, "u", "y")
    assert gains(model, OMEGA[:3]) == pytest.approx(np.exp(-0.1 * S[:3]) / 4, rel=1e-6)
    assert all(any(word in line for line in model.warnings) for word in ("Padé", "finite differences"))


@pytest.mark.parametrize(("law", "warns"), [("abs(u)", True), ("sign(u)", True), ("u + u*abs(u)", False)])
def test_a_corner_is_reported(law, warns):
    model = linearize(sketch({"u": ("Constant", {"value": 0}), "y": formula(law, "u")}, "u y"), "u", "y")
    assert any("corner or a jump of 'y'" in line for line in model.warnings) == warns


def test_an_mpc_is_refused_until_its_loop_is_cut():
    diagram = blocksim.load("aws_energy_mpc")
    diagram.set("hs", 0)
    with pytest.raises(blocksim.InputError, match="block 'controller'.*--open controller.out"):
        linearize(diagram, "loads.force", "floater.position")
    model = linearize(diagram, "controller", "floater.position", open_at="controller")
    assert np.abs(model.poles()) == pytest.approx(2 * np.pi / (1.3 * 8.5)) and not model.sample_time


def test_refusals():
    holds = {name: ("ZeroOrderHold", {"sample_time": time}) for name, time in (("a", 1), ("b", 0.3))}
    with pytest.raises(blocksim.InputError, match="one sample time.*'b' every 0.3 s"):
        linearize(sketch({"u": "Constant"} | holds, "u a b"), "u", "b")
    with pytest.raises(blocksim.InputError, match="block 'lag'.*fixed Delay"):
        linearize(sketch({"u": "Constant", "lag": "VariableDelay"}, "u lag, u lag.delay"), "u", "lag")
    with pytest.raises(blocksim.SimulationError, match="no state of rest.*--no-trim"):
        linearize(pendulum(5), "torque", "angle")
    with pytest.raises(blocksim.SimulationError, match="'u.out' is not finite"):
        linearize(sketch({"u": ("Constant", {"value": 0}), "y": formula("sqrt(u)", "u")}, "u y"), "u", "y")
    with pytest.raises(blocksim.InputError, match="Did you mean 'angle'"):
        linearize(pendulum(), "torque", "angel")
    with pytest.raises(blocksim.InputError, match="target 'high' does not fit"):
        linearize(pendulum(), "torque", "angle", targets={"angle": "high"})


def test_python_control_keeps_the_names():
    pytest.importorskip("control")
    model = linearize(loop("Gain"), "demand", "plant")
    system = model.to_control()
    assert system.input_labels == ["demand_out"] and system(S) == pytest.approx(gains(model))


def test_command(tmp_path, capsys):
    pendulum().save(tmp_path / "p.json")
    command = ["linearize", str(tmp_path / "p.json"), "--output", "angle", "--target", "angle=1"]
    assert (
        main([*command, "--json", "--out", str(tmp_path / "m.mat"), "--plot", str(tmp_path / "b.svg")]) == 0
    )
    printed = json.loads(capsys.readouterr().out)
    assert printed["A"][0][1] == pytest.approx(-4 * math.cos(1))
    assert scipy.io.loadmat(tmp_path / "m.mat")["A"].tolist() == printed["A"]
    assert "from torque.out" in (tmp_path / "b.svg").read_text(encoding="utf-8")
    assert main(command) == 0 and "Poles: -0.15 ± 1.46243j" in capsys.readouterr().out
    assert main([*command, "--out", str(tmp_path / "p.json")]) == 2
