"""Errors are told apart by their type, whatever their messages say."""

import numpy as np
import pytest

import blocksim
from blocksim import errors
from blocksim.compiler.build import build
from support import formula, sketch


class NeedsThree(blocksim.Block):
    complaint = blocksim.Text("", "The message for any other width")

    def initial_state(self, u):
        if np.size(u) != 3:
            raise blocksim.InputError(self.complaint)
        return [1, 2, 3]

    def output(self, t, x, u):
        return x

    def derivative(self, t, x, u):
        return -u


@pytest.mark.parametrize("complaint", ["its input must have width 3", "it takes three values"])
def test_a_users_block_that_raises_a_plain_error_has_its_width_guessed_in_a_loop(complaint):
    blocks = {"gain": "Gain", "own": (NeedsThree, {"complaint": complaint})}
    result = blocksim.simulate(sketch(blocks, "own gain own", stop_time=1), ["own"])
    assert result["own"][-1] == pytest.approx(np.exp(-1) * np.array([1, 2, 3]))


def test_a_users_error_is_reported_unless_it_may_follow_from_a_failure_upstream():
    blocks = {"file": "FromFile", "gain": "Gain", "after": NeedsThree, "one": "Constant", "apart": NeedsThree}
    problems = blocksim.check(sketch(blocks, "file gain after, one apart"))
    assert {problem.block for problem in problems} == {"file", "apart"}


def test_the_word_width_in_a_message_does_not_hide_an_error():
    blocks = {"a": ("FromFile", {"path": "bandwidth.csv"}), "b": "FromFile"}
    assert {problem.block for problem in blocksim.check(sketch(blocks))} == {"a", "b"}


@pytest.mark.parametrize(
    ("diagram", "expected"),
    [
        (sketch({"gain": "Gain"}), errors.UnwiredInputError),
        (sketch({"u": "Constant", "y": ("Selector", {"indices": [4]})}, "u y"), errors.WidthError),
        (sketch({"u": formula("[1, 2]"), "y": ("Gain", {"gain": [1, 2, 3]})}, "u y"), errors.WidthError),
        (sketch({"u": "Constant"}, output_step=1e-300), errors.LogLimitError),
    ],
)
def test_check_gives_typed_errors(diagram, expected):
    assert [type(problem) for problem in blocksim.check(diagram)] == [expected]


def test_only_a_simplified_block_counts_as_an_approximation():
    diagram = sketch({"u": "Constant", "lag": "Delay"}, "u lag")
    diagram.warnings.append("'Padé.json' is not UTF-8")
    (approximation,) = build(diagram, analysing=True).approximations
    assert approximation.startswith("block 'lag'")
