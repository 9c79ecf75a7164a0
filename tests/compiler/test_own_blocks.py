import math
import random

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import blocksim
from support import formula, respond, sketch


class Swing(blocksim.Block):
    length = blocksim.Number(1.0, "Length of the rod", unit="m", above=0, tunable=True)
    sine = staticmethod(np.sin)

    def initial_state(self, u):
        return [1, 0]

    def output(self, t, x, u):
        return x[0]

    def derivative(self, t, x, u):
        return np.array([x[1], u - 9.81 / self.length * self.sine(x[0])])


class MathSwing(Swing):
    sine = staticmethod(math.sin)


@pytest.mark.parametrize("method", ["rk45", "stiff"])
@pytest.mark.parametrize(("block", "notices"), [(Swing, 0), (MathSwing, 1)])
def test_a_block_is_compiled_or_called_back_with_the_same_answer(block, notices, method):
    blocks = {"rod": (block, {"length": 3}), "back": ("Gain", {"gain": -1})}
    simulation = blocksim.Simulation(sketch(blocks, "rod back rod", method=method, stop_time=2, rtol=1e-8))
    simulation.set("rod.length", 0.5)
    simulation.advance()
    exact = solve_ivp(
        lambda t, x: [x[1], -x[0] - 19.62 * np.sin(x[0])], (0, 2), [1, 0], rtol=1e-11, atol=1e-11
    )
    assert simulation.read("rod") == pytest.approx(exact.y[0, -1], abs=1e-6)
    assert sum("block 'rod'" in line and "slower" in line for line in simulation.warnings) == notices


def stateless(function, **attributes):
    return type("Mine", (blocksim.Block,), {"output": lambda self, t, x, u: function(u), **attributes})


def swallowing(u):
    try:
        return 1.0 if u > 0 else -1.0
    except Exception:
        return 0.0


def filling(u):
    out = np.zeros(2)
    out[1] = u
    return out


@pytest.mark.parametrize(
    "function",
    [
        math.exp,
        math.floor,
        float,
        round,
        swallowing,
        filling,
        lambda u: max(u, 0),
        lambda u: u if u > 0.2 else 2 * u,
    ],
)
@pytest.mark.parametrize("sample_time", [0, 0.25])
def test_code_that_needs_numbers_is_never_frozen_or_nan(function, sample_time):
    t, y = respond(stateless(function, sample_time=sample_time), "2*sin(t)", output_step=0.25)
    assert y == pytest.approx(np.array([function(value) for value in 2 * np.sin(t)]))


MATRIX = np.array([[2.0, 1, 0], [0, 1, 3], [1, 0, 1]])


@pytest.mark.parametrize(
    "function",
    [
        *(
            np.sin,
            np.tanh,
            np.exp,
            np.expm1,
            np.cbrt,
            np.arctan,
            np.square,
            np.sign,
            np.abs,
            np.sinc,
            np.deg2rad,
        ),
        *(
            np.floor,
            np.ceil,
            np.trunc,
            np.rint,
            np.round,
            np.sum,
            np.mean,
            np.prod,
            np.max,
            np.min,
            np.cumsum,
        ),
        *(np.diff, np.flip, np.linalg.norm),
        lambda u: u.sum() + u.max() + u.clip(0, 1),
        lambda u: MATRIX @ u + u @ MATRIX + u @ u + np.dot(MATRIX, u),
        lambda u: np.linalg.solve(MATRIX, u),
        lambda u: np.cross(u, [1, 2, 3]),
        lambda u: np.outer(u, u).ravel(),
        lambda u: np.polyval([1, 2, 3], u),
        lambda u: np.concatenate([u[1:], [u[0], 4]]),
        lambda u: np.interp(u, [-1, 0, 2], [5, 1, 3]),
        lambda u: np.where((u > 0) & ~(u > 1) | (u < -1), u, 7),
        lambda u: np.any(u > 1.5) + 2.0 * np.all(u > -1),
        lambda u: u % 0.7 + u // 0.7 + np.fmod(u, 0.7) + 2**u,
        lambda u: np.arctan2(u[0], u[1]) + np.hypot(u[0], u[2]) + np.copysign(3, u[1]),
        lambda u: np.sin([u[0], u[1]]),
        lambda u: (1 + u * u) ** np.array([1.5, -1.5, 2.5]),
    ],
)
def test_numpy_is_compiled_and_agrees_with_numpy(function):
    blocks = {"u": formula("2*sin([1, 2, 3]*t + 0.3)"), "y": stateless(function)}
    result = blocksim.simulate(sketch(blocks, "u y", output_step=0.5), ["u", "y"])
    assert not result.warnings
    assert result["y"] == pytest.approx(np.array([function(row) for row in result["u"]]), abs=1e-12)


def test_friction_in_a_callback_ends_with_a_message_and_does_not_hang():
    blocks = {"v": ("Integrator", {"initial": 1}), "f": stateless(lambda v: -1.0 if v > 0 else 1.0)}
    with pytest.raises(blocksim.SimulationError, match="block 'v'.*(chatters|stiff)") as caught:
        blocksim.simulate(sketch(blocks, "v f v", output_step=1))
    assert caught.value.time == pytest.approx(1, abs=1e-3)


def test_a_scalar_is_a_vector_of_one_in_a_callback_too():
    column = np.array([[1.0], [2.0]])
    _, y = respond(stateless(lambda u: column @ u * math.cos(u[0]) + np.ones(2) * u), "2", stop_time=0)
    assert y[0] == pytest.approx([2 * math.cos(2) + 2, 4 * math.cos(2) + 2])


def test_a_random_number_is_not_frozen():
    _, y = respond(stateless(lambda u: u + random.random(), sample_time=1), "0", output_step=1)
    assert len(set(y)) == len(y)


def test_a_callback_can_lie_in_an_algebraic_loop():
    result = blocksim.simulate(sketch({"f": stateless(math.cos)}, "f f"), ["f"])
    assert result["f"][-1] == pytest.approx(0.7390851332151607)


def test_an_exception_in_a_callback_names_the_block_and_keeps_the_rows():
    with pytest.raises(blocksim.SimulationError, match="block 'y'.*ValueError") as caught:
        respond(stateless(math.sqrt), "2.5 - t", output_step=1)
    assert caught.value.result.time.tolist() == [0, 1, 2]
    assert isinstance(caught.value.__cause__, ValueError)


def test_a_bug_in_a_block_is_reported_before_the_run():
    with pytest.raises(blocksim.InputError, match="block 'y'.*KeyError"):
        respond(stateless(lambda u: {}["gain"] * u), "t")


def test_a_block_cannot_keep_state_in_itself():
    class Counting(blocksim.Block):
        def output(self, t, x, u):
            self.calls = 1
            return u

    with pytest.raises(blocksim.InputError, match="immutable"):
        respond(Counting, "t")


class Tally(blocksim.Algorithm):
    sample_time = blocksim.SampleTime(1)
    fail_at = blocksim.Number(99, "When to raise")

    def start(self, run):
        seen = []

        def step(t, u):
            if t >= self.fail_at:
                raise RuntimeError("gave up")
            seen.append(u[0])
            run.statistics["calls"] = len(seen)
            return sum(seen)

        return step


def test_an_algorithm_runs_once_a_hit_and_starts_afresh():
    blocks = {"t": "Clock", "tally": Tally, "relay": ("Relay", {"on_threshold": 2}), "fast": ("Noise", {})}
    simulation = blocksim.Simulation(sketch(blocks, "t tally relay", stop_time=4, output_step=1), ["tally"])
    for _ in range(2):
        simulation.advance()
        assert simulation.result()["tally"].tolist() == [0, 1, 3, 6, 10]
        assert simulation.result().statistics["tally"] == {"calls": 5}
        simulation.restart()


def test_a_failing_algorithm_and_one_in_a_loop_are_named():
    with pytest.raises(blocksim.SimulationError, match="block 'y': at t = 3 s.*RuntimeError: gave up"):
        respond((Tally, {"fail_at": 3}), "t")
    assert "UnitDelay" in str(blocksim.check(sketch({"tally": Tally, "k": "Gain"}, "tally k tally"))[0])


def test_python_in_a_diagram_needs_trust(tmp_path):
    witness = tmp_path / "ran"
    code = f"open({str(witness)!r}, 'w').close()\ndef output(t, x, u):\n    return 2 * u\n"
    sketch({"t": "Clock", "f": ("Python", {"code": code})}, "t f").save(tmp_path / "code.json")
    outer = sketch({"box": ("Subsystem", {"diagram": str(tmp_path / "code.json")})})
    for diagram in (blocksim.load(tmp_path / "code.json"), outer):
        with pytest.raises(blocksim.InputError, match="--trust"):
            blocksim.simulate(diagram)
    assert not witness.exists()
    assert blocksim.simulate(blocksim.load(tmp_path / "code.json", trusted=True), ["f"])["f"][-1] == 20


@pytest.mark.parametrize("index", [np.nan, np.inf, -np.inf, 1e300, -1e300, -1, 3, 2**63])
def test_machine_code_stays_inside_a_table(index):
    from blocksim.model.table import read, segment

    values = np.array([10.0, 20, 30])

    def reading(u):
        place = u * index
        return [read(values, place), segment(values, place)]

    (_, y), top = respond(stateless(reading), "t + 1", stop_time=0), index > 2
    assert y[0].tolist() == [30 if top else 10, 3 * (index > 30)]
