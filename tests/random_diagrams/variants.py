"""Changes that must leave an answer as it is: other units, a late start, a longer run, an observer."""

import copy
import math
from typing import Any

from .builder import CYCLE, OUTPUT_STEP, STOP_TIME, TIME, Builder, Case, amount, instant

KINDS = ("time_scale", "signal_scale", "late", "longer", "observer")
OBSERVERS = ("log", "metric", "Compare", "Delay", "ZeroOrderHold", "Scope", "Display", "XYScope", "Assertion")
# A late run logs more sparsely, if need be, to stay within this many rows.
MOST_ROWS = 130_000
# A run that is longer by more than this is ended by a Stop block, to save time.
LONGEST_FULL_RUN = 10
# Sample hits go on while a diagram idles. More lengths of the run than this would take any engine seconds.
LONGEST_SAMPLED_IDLE = 1000

Content = dict[str, Any]


def draw(kind: str, b: Builder) -> dict[str, Any]:
    """Random settings for a variant of that kind."""
    if kind.endswith("scale"):
        return {"factor": 10.0 ** (b.choose(-1, 1) * b.choose(2, 3, 4, 5, 6, 7, 8, 9, 9))}
    if kind == "observer":
        return {
            "what": b.choose("Compare", "Delay", "metric", *OBSERVERS),
            "signal": b.choose(*b.offered).name,
            "level": b.draw(0.1, 0.6),
        }
    factor = b.choose(3, 10, 10, 100, 100, 1000, 10_000, 10_000)
    is_sampled = kind == "late" and "sample_time" in str(b.blocks)
    return {"factor": min(factor, LONGEST_SAMPLED_IDLE) if is_sampled else factor}


def changed(case: Case) -> Content:
    """The case's diagram with its variant applied."""
    kind, settings = case.variant
    if kind == "late":
        return late(case.content, CYCLE * settings["factor"])
    content = copy.deepcopy(case.content)
    solver = content["solver"]
    if kind == "signal_scale":
        content["parameters"]["S"] = settings["factor"]
    elif kind == "time_scale":
        content["parameters"]["T"] = settings["factor"]
        solver["stop_time"] *= settings["factor"]
        solver["output_step"] *= settings["factor"]
    elif kind == "longer":
        solver["stop_time"] *= settings["factor"]
        for metric in content["metrics"].values():
            metric.setdefault("to", STOP_TIME)
        if settings["factor"] > LONGEST_FULL_RUN:
            content["blocks"]["end"] = {"type": "Step", "params": {"time": STOP_TIME + 0.1}}
            content["blocks"]["stop"] = {"type": "Stop"}
            content["wires"].append({"from": "end.out", "to": "stop.in"})
    else:
        _observe(content, **settings)
    return content


def late(original: Content, idle: float) -> Content:
    """The diagram with all its action, and the spans of its metrics, `idle` seconds later."""
    content = copy.deepcopy(original)
    content["parameters"]["t0"] = idle
    content["solver"]["stop_time"] += idle
    content["solver"]["output_step"] *= math.ceil(idle / OUTPUT_STEP / MOST_ROWS)
    for metric in content["metrics"].values():
        metric.setdefault("from", instant(0))
    return content


def _observe(content: Content, what: str, signal: str, level: float) -> None:
    if what == "log":
        content["log"] = list(dict.fromkeys([*content["log"], signal]))
    elif what == "metric":
        content["metrics"] |= {f"added_{stat}": {"signal": signal, "stat": stat} for stat in ("rms", "max")}
    else:
        params = {"Compare": {"threshold": level}, "Delay": {"delay": level}, "Assertion": {"action": "warn"}}
        params["ZeroOrderHold"] = {"sample_time": amount(level, TIME)}
        content["blocks"]["observer"] = {"type": what, "params": params.get(what, {})}
        for port in {"Scope": ["in1"], "XYScope": ["x", "y"]}.get(what, ["in"]):
            content["wires"].append({"from": signal, "to": f"observer.{port}"})
        if what in ("Compare", "Delay", "ZeroOrderHold"):
            content["log"].append("observer.out")
