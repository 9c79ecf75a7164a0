"""The reference against closed forms, and the checks against faults that are put in on purpose."""

import copy

import numpy as np
import pytest

from random_diagrams import checks
from random_diagrams.builder import OUTPUT_STEP, SIZE, STOP_TIME, Case, Signal
from random_diagrams.equations import EQUATIONS
from random_diagrams.generator import block_types, generate
from random_diagrams.reference import Reference
from random_diagrams.shrinking import shrink
from random_diagrams.workers import Workers

TIME = np.arange(checks.ROWS) * OUTPUT_STEP
SINE = "Sine", {"amplitude": 0.5, "omega": 1, "phase": 0, "offset": 0}
FRICTION = "Friction", {"coulomb": 1, "viscous": 0, "stribeck_velocity": 1}
INTEGRATOR = "Integrator", {}


def level(blocks, wires):
    """Blocks as `{name: (type, params)}`, and wires as "source target.port, ..."."""
    ends = [wire.split() for wire in wires.split(",")]
    return {
        "blocks": {name: {"type": kind, "params": params} for name, (kind, params) in blocks.items()},
        "wires": [{"from": f"{source}.out", "to": target} for source, target in ends],
    }


def case_of(blocks, wires, authority=(), variant=("longer", {"factor": 3})):
    signals = {f"{name}.out": Signal(f"{name}.out", SIZE) for name in blocks}
    content = level(blocks, wires) | {"format": 1, "log": list(signals), "metrics": {}}
    content["parameters"] = {"S": 1, "T": 1, "t0": 0}
    content["solver"] = {"stop_time": STOP_TIME, "output_step": OUTPUT_STEP}
    return Case(0, content, signals, dict(authority), variant)


def solve(*arguments):
    return Reference(case_of(*arguments), checks.noise).run(16).values


def formula(text, *inputs):
    return "Expression", {"expression": text, "inputs": list(inputs)}


def test_bodies_that_stick_together_share_the_force_and_nonlinear_blocks_see_it():
    """Two unit masses move as one, so the friction between them is half the push. The ground is smooth."""
    blocks = {"push": SINE, "top": INTEGRATOR, "bottom": INTEGRATOR, "grip": FRICTION}
    blocks |= {
        "slip": ("Sum", {"signs": "+-"}),
        "net": ("Sum", {"signs": "+-"}),
        "square": formula("u * u", "u"),
    }
    wires = "push net.in1, grip net.in2, net top.in, grip bottom.in,"
    wires += "top slip.in1, bottom slip.in2, slip grip.in, grip square.u"
    values = solve(blocks, wires, {"grip": 2})
    assert values["square.out"] == pytest.approx((0.25 * np.sin(TIME)) ** 2, abs=1e-4)
    assert values["top.out"] == pytest.approx(0.25 * (1 - np.cos(TIME)), abs=5e-4)


def test_a_relay_with_equal_thresholds_gives_the_equivalent_control():
    blocks = {
        "demand": SINE,
        "x": INTEGRATOR,
        "error": ("Sum", {"signs": "+-"}),
        "relay": ("Relay", {"off_value": -1}),
    }
    values = solve(blocks, "demand error.in1, x error.in2, error relay.in, relay x.in", {"relay": 1})
    assert values["relay.out"][1:] == pytest.approx(0.5 * np.cos(TIME[1:]), abs=1e-3)


@pytest.mark.parametrize("enable, soon_after", [("hold", 0.7), ("reset", -1)])
def test_a_delay_obeys_enable_and_reset(enable, soon_after):
    """It runs from 0 to 1 and from 2 to 3. At 2.2, half a second of enabled time reaches back to 0.7."""
    inside = {"u": ("Inport", {}), "late": ("Delay", {"delay": 0.5, "initial": -1}), "out": ("Outport", {})}
    blocks = {"clock": ("Clock", {}), "gate": ("Pulse", {"period": 2, "width": 1, "delay": 0})}
    blocks["part"] = "Subsystem", {"diagram": level(inside, "u late.in, late out.in"), "enable": enable}
    y = solve(blocks, "clock part.u, gate part.enable")["part.out"]
    assert [y[round(t / OUTPUT_STEP)] for t in (0.2, 1.5, 2.2, 2.8)] == pytest.approx(
        [-1, 0.5, soon_after, 2.3], abs=1e-3
    )


def test_an_algebraic_loop_is_solved():
    blocks = {"u": SINE, "y": ("Sum", {"signs": "+-"}), "cube": formula("9 * y * y * y", "y")}
    y = solve(blocks, "u y.in1, cube y.in2, y cube.y")["y.out"]
    assert y + 9 * y**3 == pytest.approx(0.5 * np.sin(TIME), abs=1e-7)


def test_a_seed_gives_one_diagram_and_the_seeds_use_every_block():
    assert generate(7) == generate(7)
    missing = {*EQUATIONS, "Subsystem", "Inport", "Outport"}
    for seed in range(500):
        if missing:
            missing -= set(block_types(generate(seed).content))
    assert not missing


def chain():
    blocks = {
        "u": SINE,
        "amp": ("Gain", {"gain": 2}),
        "x": INTEGRATOR,
        "size": ("Abs", {}),
        "other": INTEGRATOR,
    }
    return case_of(blocks, "u size.in, size amp.in, amp x.in, u other.in")


def spoil(monkeypatch, factor, only_longer=False):
    """Makes the engine's Gain wrong by a factor."""
    simulate = checks.simulate

    def spoiled(content):
        content = copy.deepcopy(content)
        if "amp" in content["blocks"] and (content["solver"]["stop_time"] > STOP_TIME or not only_longer):
            content["blocks"]["amp"]["params"]["gain"] *= factor
        return simulate(content)

    monkeypatch.setattr(checks, "simulate", spoiled)


@pytest.mark.parametrize(
    "factor, only_longer, found", [(1, False, []), (1.01, False, ["reference"]), (1.001, True, ["longer(3)"])]
)
def test_a_small_fault_is_found_by_its_own_check(monkeypatch, factor, only_longer, found):
    spoil(monkeypatch, factor, only_longer)
    assert [finding.check for finding in checks.examine(chain()).findings] == found


def test_a_level_on_a_threshold_is_undecided():
    blocks = {"u": ("Constant", {"value": 0.3}), "above": ("Compare", {"threshold": 0.3})}
    estimate = checks.Estimate(case_of(blocks, "u above.in"))
    estimate.refine()
    assert estimate.decided("u.out").all() and not estimate.decided("above.out").any()


def test_shrinking_leaves_the_fault_and_its_source(monkeypatch):
    spoil(monkeypatch, 1.1)
    smallest = shrink(chain(), lambda case: bool(checks.examine(case).findings))
    assert list(smallest.content["blocks"]) == ["u", "amp"]


def test_a_run_that_does_not_end_is_a_finding():
    endless = chain()
    endless.content["solver"]["max_step"] = 1e-8
    with Workers(1, 1) as workers:
        (verdict,) = workers.examine([endless])
    assert [finding.text[:7] for finding in verdict.findings] == ["Timeout"]
