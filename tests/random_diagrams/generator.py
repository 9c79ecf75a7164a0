"""Makes the case of a seed. It does not use the engine, so a seed gives the same diagram in every release."""

import copy
import random
from collections.abc import Iterator
from typing import Any

import numpy as np

from . import assemblies, parts, variants
from .builder import ANY, CYCLE, JUMPS, OUTPUT_STEP, STOP_TIME, Builder, Case, instant
from .reference import Reference

FEWEST_BLOCKS, MOST_BLOCKS = 4, 15
# Signals are meant to be of the order of one. A diagram in which one passes this is unstable.
LARGEST_VALUE = 30

# Each part has a weight, and the traits that its input may have.
PARTS = [
    (parts.lag, 3, ANY),
    (parts.lead, 1, ANY),
    (parts.integrator, 3, ANY),
    (parts.corner, 2, ANY),
    (parts.staircase, 2, ANY),
    (parts.relay, 2, JUMPS),
    (parts.backlash, 2, JUMPS),
    (parts.rate_limiter, 2, ANY),
    (parts.delay, 3, ANY),
    (parts.variable_delay, 2, ANY),
    (parts.pid, 1, ANY),
    (parts.sampled, 4, ANY),
    (parts.expression, 6, ANY),
    (parts.function, 2, ANY),
    (parts.combination, 6, ANY),
]
ASSEMBLIES = {
    assemblies.feedback: 5,
    assemblies.sliding_mode: 2,
    assemblies.rubbing_body: 3,
    assemblies.stacked_bodies: 1,
    assemblies.hard_stops: 2,
    assemblies.resetting: 2,
    assemblies.draining: 1,
    assemblies.algebraic_loop: 2,
    assemblies.vector: 2,
    assemblies.enabled: 4,
    assemblies.triggered: 2,
}


def generate(seed: int) -> Case:
    """The seed's first diagram that is small and bounded, and at rest if it is to start late."""
    generator = random.Random(seed)
    kind = generator.choice(variants.KINDS)
    while True:
        case = _draw(seed, generator, kind)
        size = sum(name not in ("Inport", "Outport") for name in block_types(case.content))
        if FEWEST_BLOCKS <= size <= MOST_BLOCKS and _is_suitable(case):
            return case


def block_types(content: dict[str, Any]) -> Iterator[str]:
    """The type of each block, with those inside subsystems."""
    for block in content["blocks"].values():
        yield block["type"]
        if block["type"] == "Subsystem":
            yield from block_types(block["params"]["diagram"])


def _draw(seed: int, generator: random.Random, kind: str) -> Case:
    b = Builder(generator, quiet=kind == "late")
    target = generator.randint(FEWEST_BLOCKS, MOST_BLOCKS - 3)
    for _ in range(b.choose(1, 1, 2)):
        parts.source(b)
    while len(b.blocks) < target:
        if b.chance(0.35):
            generator.choices(list(ASSEMBLIES), list(ASSEMBLIES.values()))[0](b)
        else:
            part, _, allowed = generator.choices(PARTS, [weight for _, weight, _ in PARTS])[0]
            part(b, parts.pick(b, allowed))
    # Some signals stay unlogged, because the engine may treat a signal that nobody reads differently.
    wired = {wire["from"] for wire in b.wires}
    log = [u.name for u in b.offered if u.name not in wired or b.chance(0.5)] or [b.offered[-1].name]
    solver = {"method": b.choose("rk45", "rk23", "stiff"), "stop_time": STOP_TIME, "output_step": OUTPUT_STEP}
    if seed % 4 == 2:
        # At the default tolerance it would seldom be anything but rk45.
        solver |= {"method": "auto", "rtol": 1e-8}
    content = {
        "format": 1,
        "name": f"Random diagram {seed}",
        "parameters": {"S": 1, "T": 1, "t0": 0},
        "solver": solver,
        "blocks": b.blocks,
        "wires": b.wires,
        "log": log,
        "metrics": dict(_metric(b, index) for index in range(b.choose(0, 1, 2, 3))),
    }
    return Case(seed, content, b.signals, b.authority, (kind, variants.draw(kind, b)))


def _metric(b: Builder, index: int) -> tuple[str, dict[str, Any]]:
    u = b.choose(*b.offered)
    # A smeared jump takes values between its two sides, which would count as extremes further on.
    stat = b.choose("final", "mean", "rms", *([] if "smeared" in u.traits else ["min", "max", "peak"]))
    metric = {"signal": u.name, "stat": stat}
    for end, low, high in (("from", 0.2, 2.5), ("to", 3.5, 5.8)):
        if b.chance(0.4):
            metric[end] = instant(b.ticks(low, high) + 0.005)
    return f"{stat}{index}", metric


def _is_suitable(case: Case) -> bool:
    """Whether a coarse run stays bounded and moves, and whether idling first leaves the action as it is."""
    probe = copy.copy(case)
    probe.content = case.content | {"log": list(case.signals), "metrics": {}}
    try:
        signals = Reference(probe, _any_noise).run(2).values
    except ArithmeticError:
        return False
    if not all(np.abs(values).max() < LARGEST_VALUE for values in signals.values()):
        return False
    if 2 * sum(np.ptp(signals[name]) > 0 for name in case.content["log"]) <= len(case.content["log"]):
        return False
    if case.variant[0] != "late":
        return True
    probe.content = variants.late(probe.content, CYCLE)
    idle_rows = round(CYCLE / OUTPUT_STEP)
    return all(
        np.ptp(values[:idle_rows]) == 0 and np.allclose(values[idle_rows:], signals[name], rtol=0, atol=1e-9)
        for name, values in Reference(probe, _any_noise).run(2).values.items()
    )


def _any_noise(seed: int, distribution: str) -> list[float]:
    """Samples that are good enough to tell whether a diagram is bounded."""
    return np.sin(np.arange(200.0) ** 2).tolist()
