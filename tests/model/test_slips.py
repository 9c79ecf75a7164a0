"""Settings that are allowed but seldom meant, and expressions that would take too long."""

import numpy as np
import pytest

import blocksim
from blocksim.compiler.build import analyse
from blocksim.model.scope import Scope
from support import formula, inner, sketch


def amplifier(gain, **more):
    return inner({"u": "Inport", "g": ("Gain", {"gain": gain}), "y": "Outport"}, "u g y") | more


def wrapping(content, **parameters):
    part = "Subsystem", {"diagram": content, "parameters": parameters}
    return inner({"u": "Inport", "part": part, "y": "Outport"}, "u part y")


def fed(content, **parameters):
    return sketch(
        {"one": "Constant", "s": ("Subsystem", {"diagram": content, "parameters": parameters})}, "one s"
    )


def test_noise_with_one_seed_is_a_warning_and_keeps_its_samples():
    source = inner({"n": ("Noise", {"seed": 4}), "y": "Outport"}, "n y")
    blocks = {"a": ("Noise", {"seed": 4}), "b": ("Subsystem", {"diagram": source}), "c": "Noise"}
    result = blocksim.simulate(sketch(blocks, stop_time=1), ["a", "b", "c"])
    alone = blocksim.simulate(sketch({"a": blocks["a"], "c": "Noise"}, stop_time=1), ["a"])
    (warning,) = result.warnings
    assert "'a' and 'b/n' have the same seed, 4" in warning and alone.warnings == []
    assert np.array_equal(result["a"], alone["a"]) and np.array_equal(result["b"], alone["a"])


def test_a_parameter_that_nothing_uses_is_a_warning():
    diagram = fed(amplifier("gain", parameters={"gain": 1, "spare": 1}), gian=5, spare=2)
    misspelt, spare = blocksim.simulate(diagram).warnings
    assert "block 's'" in misspelt and "'gian'" in misspelt and "Did you mean 'gain'" in misspelt
    assert "'spare'" in spare


@pytest.mark.parametrize(
    "content",
    [
        amplifier("k"),
        amplifier("twice", parameters={"twice": "2 * k"}),
        amplifier("1 if 1 else twice", parameters={"twice": "2 * k"}),
        wrapping(amplifier("k")),
        wrapping(amplifier("other"), other="k"),
        inner({"u": "Inport", "f": formula("k * x", "x"), "y": "Outport"}, "u f y"),
    ],
)
def test_a_parameter_that_is_used_in_any_way_is_no_warning(content):
    analysis = analyse(fed(content, k=2))
    assert analysis.problems == [] and analysis.warnings == []


def test_a_parameter_that_an_inner_one_hides_is_a_warning():
    (warning,) = analyse(fed(wrapping(amplifier("k"), k=3), k=2)).warnings
    assert warning.startswith("block 's': nothing inside uses the parameter 'k'")


def test_a_parameter_may_be_meant_for_a_file_within_the_file(tmp_path):
    blocksim.Diagram.from_dict(amplifier("depth")).save(tmp_path / "deep.json")
    blocksim.Diagram.from_dict(wrapping("deep.json"), tmp_path).save(tmp_path / "middle.json")
    result = blocksim.simulate(fed(str(tmp_path / "middle.json"), depth=7), ["s"])
    assert result["s"][-1] == 7 and result.warnings == []
    assert "no parameter 'dpeth'" in str(blocksim.check(fed(str(tmp_path / "middle.json"), dpeth=7))[0])


@pytest.fixture
def small_budget(monkeypatch):
    monkeypatch.setattr(blocksim.limits, "EXPRESSION_WORK", 1_000_000)


@pytest.mark.parametrize("term", [" @ a", " + a", " and a", " + sum(a)", " * [a[0], a[1]][0]"])
def test_an_expression_has_a_budget(term, small_budget):
    assert Scope({"a": "eye(300)"}).number("a" + term).shape == (300, 300)
    with pytest.raises(blocksim.InputError, match="takes too long"):
        Scope({"a": "eye(300)"}).number("a" + term * 20)


def test_parameters_share_the_budget(small_budget):
    chain = {"p0": "eye(300)"} | {f"p{n + 1}": f"p{n} @ p{n}" for n in range(20)}
    with pytest.raises(blocksim.InputError, match="takes too long"):
        Scope(chain).lookup("p20")


def test_a_formula_has_a_budget_too():
    diagram = sketch({"f": formula("sum(" + " + ".join(["ones(3000, 3000)"] * 50) + ")")})
    assert "takes too long" in str(blocksim.check(diagram)[0])


@pytest.mark.parametrize("text", ["hypot({}, {})", "max({}, {})", "{} and {}", "{} if ones(1) else {}"])
def test_no_function_broadcasts_beyond_the_limit(text):
    with pytest.raises(blocksim.InputError, match="at most 10000000 values"):
        Scope().number(text.format("ones(100000, 1)", "ones(1, 100000)"))
