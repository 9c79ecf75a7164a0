"""Metrics that are expressions of other metrics, in runs and in every study."""

import math

import jsonschema
import pytest

import blocksim
from blocksim.model.reference import json_schema
from support import formula, sketch


def absorber(**expressions):
    """A damper b behind a unit resistance: its power peaks at b = 1, and its force is b / (1 + b) cos."""
    blocks = {"wave": formula("cos(2*pi*t)"), "v": ("Gain", {"gain": "1 / (1 + b)"})}
    blocks |= {"f": ("Gain", {"gain": "b"}), "p": formula("f * v", "f", "v")}
    diagram = sketch(blocks, "wave v f p.f, v p.v", stop_time=2)
    diagram.parameters = {"b": 1, "limit": 0.5}
    diagram.metrics = {name: {"expression": text} for name, text in expressions.items()}
    diagram.metrics["power"] = {"signal": "p", "stat": "mean"}
    diagram.metrics["load"] = {"signal": "f", "stat": "del", "exponent": 3}
    return diagram


def test_the_competitions_score_in_any_order_and_through_a_file(tmp_path):
    diagram = absorber(score="power / cost", cost="2 + f98 / 60 + z98 / 0.08 - mean_size / p98")
    for name, signal in {"f98": "f", "z98": "v", "p98": "p"}.items():
        diagram.metrics[name] = {"signal": signal, "stat": "percentile", "percent": 98, "magnitude": True}
    diagram.metrics["mean_size"] = {"signal": "p", "stat": "mean", "magnitude": True}
    jsonschema.validate(diagram.to_dict(), json_schema())
    diagram.save(tmp_path / "score.json")
    found, top = (
        blocksim.simulate(blocksim.load(tmp_path / "score.json")).metrics,
        math.sin(0.49 * math.pi) / 2,
    )
    assert list(found) == list(diagram.metrics)
    assert found["score"] == pytest.approx(0.125 / (2 + top / 60 + top / 0.08 - 0.125 / top**2), rel=1e-7)


@pytest.mark.parametrize(
    "expressions, message",
    [
        ({"x": "y", "y": "x + 1"}, "circle: x -> y -> x"),
        ({"x": "x"}, "circle: x -> x"),
        ({"x": "power if load else powr"}, "'powr' is neither a metric nor a parameter.*power"),
        ({"x": "limit", "limit": "2"}, "'limit' is both"),
        ({"x": "power * [1, 2]"}, "gives 2 numbers"),
        ({"x": "power +"}, "not arithmetic"),
        ({"x": "mean(power)"}, "not a known function"),
        ({"x": ""}, "measures nothing"),
    ],
)
def test_faults_are_found_before_the_run(expressions, message):
    with pytest.raises(blocksim.InputError, match=f"metric 'x'.*{message}"):
        blocksim.Simulation(absorber(**expressions))


def test_an_expression_takes_no_span():
    diagram = absorber(x="power")
    diagram.metrics["x"]["from"] = 1
    assert "takes no 'from'" in str(blocksim.check(diagram)[0])


def test_what_has_no_value_is_nan_with_its_reason():
    diagram = absorber(x="1 / (load - load)", y="0 if x > 1 else power", z="2 * power")
    result = blocksim.simulate(diagram)
    assert [result.metrics[name] for name in "xyz"] == pytest.approx([math.nan, math.nan, 0.25], nan_ok=True)
    assert "divide by zero" in result.warnings[0] and "since 'x' has none" in result.warnings[1]


def test_a_run_that_stops_early_and_a_parameter_that_is_set_live():
    diagram = absorber(x="load / limit")
    diagram.connect(diagram.add("late", *formula("t >= 1")), diagram.add("stop", "Stop"))
    run = blocksim.Simulation(diagram)
    run.advance(0.5)
    run.set("limit", 4)
    run.advance()
    assert (run.time, run.result().metrics["x"]) == pytest.approx((1, 0.25))


@pytest.mark.parametrize("score", ["power - max(load / limit - 1, 0)", "power if load <= limit else -inf"])
def test_tuning_holds_a_limit_on_a_load(score):
    best = blocksim.tune(absorber(score=score), "score", {"b": (0.05, 2)}, jobs=1)
    assert best.parameters["b"] == pytest.approx(1 / 3, abs=5e-3)


def test_verify_sweep_and_report(tmp_path):
    diagram = absorber(ratio="power / load", barred="-inf")
    found = blocksim.verify(diagram).metrics
    assert found["ratio"].digits >= 7 and found["load"].digits >= 7 and found["barred"].digits == 15
    runs = blocksim.sweep(diagram, {"b": [1, 3]}, jobs=1)
    assert runs["ratio"] == pytest.approx([1 / 8, 1 / 16])
    blocksim.report(runs, tmp_path / "runs.html")
    page = (tmp_path / "runs.html").read_text("utf-8")
    assert "power against load" in page and "power / load" in page and "del of f exponent 3" in page


def test_the_optimum_refuses_them_as_goals_and_replays_them():
    diagram = sketch({"speed": "Constant", "x": "Integrator"}, "speed x", stop_time=3)
    diagram.metrics = {
        "twice": {"expression": "2 * median"},
        "median": {"signal": "x", "stat": "percentile", "percent": 50},
        "size": {"signal": "x", "stat": "mean", "magnitude": True},
        "distance": {"signal": "x"},
    }
    for name in ("twice", "median", "size"):
        with pytest.raises(blocksim.InputError, match="use `tune`"):
            blocksim.optimum(diagram, name, "speed")
    best = blocksim.optimum(diagram, control="speed", limits={"speed": 2})
    assert best.metric == "distance" and best.result.metrics["twice"] == pytest.approx(6, rel=1e-3)


def test_expressions_follow_their_blocks():
    diagram = absorber(x="2 * power", y="x + 1", z="load")
    diagram.rename("p", "q")
    assert blocksim.simulate(diagram).metrics["y"] == pytest.approx(1.25)
    diagram.remove("q")
    assert list(diagram.metrics) == ["z", "load"]
