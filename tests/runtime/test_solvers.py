import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import blocksim
from support import formula, sketch

ADAPTIVE = ["rk23", "rk45", "stiff", "auto"]


def bernoulli(**solver):
    """x' = x^2 cos(t) from 1/2, so x = 1 / (2 - sin t)."""
    blocks = {"x": ("Integrator", {"initial": 0.5}), "f": formula("x**2 * cos(t)", "x")}
    return sketch(blocks, "x f x", stop_time=2, **solver)


def error_of(method, step, output_step):
    steps = {"step": step} if method in ("euler", "rk4") else {"max_step": step, "rtol": 1, "atol": 1}
    result = blocksim.simulate(bernoulli(method=method, output_step=output_step, **steps), ["x"])
    return np.abs(result["x"] - 1 / (2 - np.sin(result.time))).max()


@pytest.mark.parametrize(
    ("method", "order"), [("euler", 1), ("rk4", 4), ("rk23", 3), ("rk45", 5), ("stiff", 4)]
)
@pytest.mark.parametrize("output_step", [2, 0.0137], ids=["at steps", "between steps"])
def test_order_of_convergence(method, order, output_step):
    step = 0.04 if order == 5 else 0.01  # Shorter steps take the fifth order down to rounding.
    measured = np.log2(error_of(method, step, output_step) / error_of(method, step / 4, output_step)) / 2
    assert order - 0.35 < measured < order + 1.1


@pytest.mark.parametrize("method", ADAPTIVE)
@pytest.mark.parametrize("tolerance", [1e-4, 1e-8])
def test_the_error_follows_the_tolerance(method, tolerance):
    result = blocksim.simulate(bernoulli(method=method, rtol=tolerance, atol=tolerance, max_step=2), ["x"])
    assert np.abs(result["x"] - 1 / (2 - np.sin(result.time))).max() < 100 * tolerance


@pytest.mark.parametrize("method", ["euler", "rk4", *ADAPTIVE])
def test_the_logged_grid_does_not_change_the_solution(method):
    ends = {
        blocksim.simulate(bernoulli(method=method, step=0.01, output_step=step), ["x"])["x"][-1]
        for step in (None, 2, 0.1, 0.0137)
    }
    assert len(ends) == 1


def test_the_grid_has_round_times_and_the_stop_time():
    assert blocksim.simulate(bernoulli(output_step=0.1)).time.tolist() == [k / 10 for k in range(21)]
    assert blocksim.simulate(bernoulli(output_step=0.75)).time.tolist() == [0, 0.75, 1.5, 2]


def test_van_der_pol_from_primitive_blocks():
    blocks = {
        "x": ("Integrator", {"initial": 2}),
        "v": "Integrator",
        "a": formula("(1 - x^2)*v - x", "x", "v"),
    }
    diagram = sketch(blocks, "a v x a.x, v a.v", method="rk4", step=1e-3, stop_time=20, output_step=1)
    assert blocksim.simulate(diagram, ["x"])["x"][-1] == pytest.approx(2.00814976217, abs=1e-8)


def robertson(**solver):
    rates = "[-0.04*y[0] + 1e4*y[1]*y[2], 0.04*y[0] - 1e4*y[1]*y[2] - 3e7*y[1]**2, 3e7*y[1]**2]"
    return sketch({"y": ("Integrator", {"initial": [1, 0, 0]}), "f": formula(rates, "y")}, "y f y", **solver)


def test_robertson_matches_the_ivp_test_set():
    diagram = robertson(method="stiff", rtol=1e-8, atol=1e-18, stop_time=1e11, output_step=1e11)
    published = [2.083340149701255e-8, 8.333360770334713e-14, 0.999999979166505]
    assert blocksim.simulate(diagram, ["y"])["y"][-1] == pytest.approx(published, rel=1e-6, abs=0)


def test_stiff_van_der_pol_matches_the_ivp_test_set():
    blocks = {
        "y": ("Integrator", {"initial": [2, 0]}),
        "f": formula("[y[1], ((1-y[0]^2)*y[1] - y[0])/1e-6]", "y"),
    }
    diagram = sketch(blocks, "y f y", method="stiff", rtol=1e-8, atol=1e-8, stop_time=2, output_step=2)
    assert blocksim.simulate(diagram, ["y"])["y"][-1] == pytest.approx(
        [1.70616773217, -0.89280970102], rel=1e-6
    )


def test_stiff_rows_between_steps_are_right():
    blocks = {"x": ("Integrator", {"initial": 1}), "f": formula("-1e7*(x - cos(t)) - sin(t)", "x")}
    diagram = sketch(blocks, "x f x", method="stiff", rtol=1e-6, atol=1e-6, stop_time=100, output_step=0.1)
    result = blocksim.simulate(diagram, ["x"])
    assert result["x"] == pytest.approx(np.cos(result.time), abs=1e-5)
    assert result.statistics["solver"]["steps"] < 3000


def test_stiff_follows_a_lag_that_is_barely_longer_than_the_rounding_of_the_time():
    blocks = {"step": "Step", "y": ("TransferFunction", {"denominator": [1e-12, 1]})}
    result = blocksim.simulate(sketch(blocks, "step y", method="stiff", stop_time=1e4, rtol=1e-6), ["y"])
    assert result["y"][-1] == pytest.approx(1)


def test_stiff_solves_a_large_sparse_system():
    """The heat equation, whose first mode decays at a known rate."""
    n = 600
    mode = np.sin(np.pi * np.arange(1, n + 1) / (n + 1))
    blocks = {
        "x": ("Integrator", {"initial": mode}),
        "wall": ("Constant", {"value": 0}),
        "all": ("Mux", {"inputs": 3}),
        "f": formula(f"(u[:-2] - 2*u[1:-1] + u[2:]) * {(n + 1) ** 2}", "u"),
    }
    diagram = sketch(
        blocks, "x all.in2 f x, wall all.in1, wall all.in3", method="stiff", stop_time=0.2, rtol=1e-7
    )
    result = blocksim.simulate(diagram, ["x"])
    rate = 4 * (n + 1) ** 2 * np.sin(np.pi / (2 * n + 2)) ** 2
    assert result["x"][-1] == pytest.approx(mode * np.exp(-0.2 * rate), abs=1e-7)
    assert result.statistics["solver"]["steps"] < 200


@pytest.mark.parametrize("order", [1, -1])
def test_a_long_chain_of_primitive_blocks_matches_the_matrix_exponential(order):
    """Long enough for its code to be cut into pieces."""
    n, blocks, wires = 400, {}, []
    gains = np.random.default_rng(0).uniform(0.5, 2, n)
    feeds = [(i - 1) % n if i != 40 else 7 for i in range(n)]
    for i in range(n)[::order]:
        blocks |= {f"x{i}": ("Integrator", {"initial": np.sin(i)}), f"k{i}": ("Gain", {"gain": gains[i]})}
        blocks[f"d{i}"] = ("Sum", {"signs": "+-"})
        wires += [f"x{feeds[i]} d{i} k{i} x{i} d{i}.in2"]
    A = gains[:, None] * (np.eye(n)[feeds] - np.eye(n))
    found = final_states(sketch(blocks, ",".join(wires), stop_time=2, output_step=2), n)
    assert found == pytest.approx(expm(2 * A) @ np.sin(np.arange(n)), abs=1e-8)


def test_a_crawling_explicit_method_recommends_stiff():
    assert "stiff" in blocksim.simulate(robertson(method="rk45", stop_time=100, output_step=100)).warnings[0]
    with pytest.raises(blocksim.SimulationError, match='"stiff" method would help'):
        blocksim.simulate(robertson(method="rk45", stop_time=1e11, output_step=1e11))


@pytest.mark.parametrize("method", ["rk45", "auto"])
def test_a_long_run_that_is_not_stiff_gets_no_such_advice(method):
    blocks = {"v": ("Integrator", {"initial": 1}), "x": "Integrator", "k": ("Gain", {"gain": -1})}
    result = blocksim.simulate(sketch(blocks, "v x k v", method=method, stop_time=4e4, output_step=1e4))
    assert result.statistics["solver"]["steps"] > 1e5
    assert not result.warnings and "stiff_steps" not in result.statistics["solver"]


def random_network(seed, term):
    """x[i]' is a weighted sum of `term` of every state, from primitive blocks."""
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 6)
    A, start = rng.normal(size=(n, n)) - np.eye(n), rng.normal(size=n)
    blocks, wires = {}, []
    for i in range(n):
        blocks |= {f"x{i}": ("Integrator", {"initial": start[i]}), f"sum{i}": ("Sum", {"signs": "+" * n})}
        blocks[f"term{i}"] = formula(term, "x")
        wires.append(f"sum{i} x{i} term{i}")
        for j in range(n):
            blocks[f"a{i}{j}"] = ("Gain", {"gain": A[i, j]})
            wires.append(f"term{j} a{i}{j} sum{i}.in{j + 1}")
    return A, start, blocks, wires


def final_states(diagram, n, prefix=""):
    result = blocksim.simulate(diagram, [f"{prefix}x{i}" for i in range(n)])
    return np.array([values[-1] for values in result.signals.values()])


@pytest.mark.parametrize("seed", range(12))
def test_random_linear_diagrams_match_the_matrix_exponential(seed):
    A, start, blocks, wires = random_network(seed, "x")
    diagram = sketch(blocks, ",".join(wires), method=ADAPTIVE[seed % 3], stop_time=2, output_step=2)
    assert final_states(diagram, len(A)) == pytest.approx(expm(2 * A) @ start, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("seed", range(12))
def test_random_nonlinear_diagrams_match_scipy(seed):
    text, function = [
        ("tanh(x) + sin(3*t)", lambda t, x: np.tanh(x) + np.sin(3 * t)),
        ("clip(x + cos(2*t), -0.5, 0.7)", lambda t, x: np.clip(x + np.cos(2 * t), -0.5, 0.7)),
        ("abs(sin(x)) - 0.3", lambda t, x: np.abs(np.sin(x)) - 0.3),
        ("x / (1 + x^2)", lambda t, x: x / (1 + x**2)),
    ][seed % 4]
    A, start, blocks, wires = random_network(seed, text)
    expected = solve_ivp(lambda t, x: A @ function(t, x), (0, 4), start, "DOP853", rtol=1e-12, atol=1e-12).y[
        :, -1
    ]
    diagram = sketch(blocks, ",".join(wires), method=ADAPTIVE[seed % 3], stop_time=4, output_step=4)
    assert final_states(diagram, len(A)) == pytest.approx(expected, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_block_order_and_subsystems_change_nothing(seed):
    A, _, blocks, wires = random_network(seed, "clip(x + cos(2*t), -0.5, 0.7)")
    solver, rng = {"stop_time": 4, "output_step": 4}, np.random.default_rng(seed)
    plain = sketch(blocks, ",".join(wires), **solver)
    shuffled = sketch(
        {str(n): blocks[n] for n in rng.permutation(list(blocks))}, ",".join(wires[::-1]), **solver
    )
    wrapped = sketch({"box": ("Subsystem", {"diagram": plain})}, **solver)
    expected = final_states(plain, len(A)).tolist()
    assert final_states(shuffled, len(A)).tolist() == expected
    assert final_states(wrapped, len(A), "box/").tolist() == expected
