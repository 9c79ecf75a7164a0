"""The LQ tracker, against a direct solution of the same problem."""

import numpy as np
import pytest
from scipy.linalg import solve_continuous_are
from scipy.signal import cont2discrete

import blocksim
from blocksim import InputError
from blocksim.blocks.control.attachments import Horizon
from support import sketch

A = np.array([[0, 1, 0], [2, -0.3, 1], [0, 0, -1.0]])  # Unstable.
B, C, E = (
    np.array([[0, 0.2], [1, 0], [0, 1.0]]),
    np.array([[1, 0, 0], [0, 1, 1.0]]),
    np.array([[0], [1], [0.5]]),
)
Q, R, TERMINAL, START = np.array([20, 2]), np.array([0.5, 0.2]), np.array([3, 0]), np.array([1, -0.5, 0.2])


def known(t):
    """Two references, two feed-forwards and a disturbance."""
    return np.array([np.sin(2 * t), np.cos(t), 0.3 * t, np.sin(3 * t), np.cos(2 * t)])


class Foreseen(blocksim.Block):
    input_ports, output_ports = (), ("reference", "feedforward", "disturbance")

    def output(self, t, x, u):
        ahead = np.array([known(t + 0.1 * k) for k in range(21)])
        return ahead[:, :2].ravel(), ahead[:, 2:4].ravel(), ahead[:, 4]

    def attachment(self, port):
        return Horizon(0.1, 20, 1 if port == "disturbance" else 2)


def directly(count=400, horizon=2):
    """The best inputs that are held over short steps, by least squares. Returns their mid-times too."""
    step = horizon / count
    half, pushed, *_ = cont2discrete((A, np.hstack([B, E]), C, 0), step / 2)
    times, state = (np.arange(count) + 0.5) * step, np.column_stack([np.zeros((3, 2 * count)), START])
    one, rows = np.eye(2 * count + 1)[-1], []
    for k, t in enumerate(times):
        given, held = np.outer(known(t), one), np.eye(2, 2 * count + 1, 2 * k)
        push = pushed @ np.vstack([held, given[4]])
        state = half @ state + push
        rows += [
            np.sqrt(step * Q)[:, None] * (C @ state - given[:2]),
            np.sqrt(step * R)[:, None] * (held - given[2:4]),
        ]
        state = half @ state + push
    errors = np.vstack([*rows, np.sqrt(TERMINAL)[:, None] * (C @ state - np.outer(known(horizon)[:2], one))])
    return times, np.linalg.lstsq(errors[:, :-1], -errors[:, -1])[0].reshape(count, 2)


def loop(**settings):
    weights = {
        "output_weight": Q,
        "input_weight": R,
        "terminal_weight": TERMINAL,
        "horizon": 2,
        "sample_time": 0.5,
    }
    blocks = {
        "known": Foreseen,
        "tracker": ("LQTracker", {"A": A, "B": B, "C": C, "E": E} | weights | settings),
        "push": ("Expression", {"inputs": [], "expression": "cos(2 * t)"}),
        "both": ("Mux", {"inputs": 2}),
        "plant": ("StateSpace", {"A": A, "B": np.hstack([B, E]), "C": np.eye(3), "D": 0, "initial": START}),
    }
    wires = "tracker both.in1 plant tracker.state, push both.in2"
    wires += "".join(f", known.{port} tracker.{port}" for port in Foreseen.output_ports)
    return blocksim.simulate(sketch(blocks, wires, stop_time=1, output_step=0.0025), ["tracker"])


def test_until_the_next_sample_it_gives_the_direct_solution():
    times, inputs = directly()
    result = loop()
    assert result.time[1:200:2] == pytest.approx(times[:100])
    assert result["tracker"][1:200:2] == pytest.approx(inputs[:100], abs=2e-4 * np.abs(inputs).max())


def test_a_long_horizon_is_the_steady_regulator():
    blocks = {
        "zero": ("Constant", {"value": [0, 0]}),
        "target": ("Constant", {"value": [0, 0, 0]}),
        "state": ("Constant", {"value": START}),
        "tracker": ("LQTracker", {"A": A, "B": B, "horizon": 20}),
    }
    wires = (
        "state tracker.state, target tracker.reference, zero tracker.feedforward, zero tracker.disturbance"
    )
    expected = -B.T @ solve_continuous_are(A, B, np.eye(3), np.eye(2)) @ START
    assert blocksim.simulate(sketch(blocks, wires, stop_time=1), ["tracker"])["tracker"][-1] == pytest.approx(
        expected
    )


def test_the_limit_holds():
    assert np.abs(loop(limit=[1, 0.5])["tracker"]).max(axis=0).tolist() == [1, 0.5]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"horizon": 3}, "previews only 2 s"),
        ({"input_weight": 0}, "not positive"),
        ({"input_weight": 1e-20}, "too long"),
        ({"C": [[1, 0]]}, "needs 3 columns"),
        ({"sample_time": 5}, "within the horizon"),
    ],
)
def test_mistakes_are_explained(settings, words):
    with pytest.raises(InputError, match=words):
        loop(**settings)
