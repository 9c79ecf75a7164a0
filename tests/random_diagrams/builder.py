"""A diagram under construction, and what is known about each of its signals.

Every number is written with its unit, in the diagram's parameters `S` (the size of signals) and `T` (the
length of a second), and every instant counts from `t0`. To scale or shift a diagram is to set one of them.
"""

import random
from dataclasses import dataclass
from typing import Any

# Every edge, delay and sample hit is a multiple of half a tick, so the reference's grid contains them.
TICK = 0.01
# The run ends between two sample hits. Every period divides CYCLE, so a shift by it keeps the hits in place.
STOP_TIME = 5.995
CYCLE = 6
PERIODS = (0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.5)
OUTPUT_STEP = 0.05

# A unit is a power of S and a power of T.
Unit = tuple[int, int]
PURE, SIZE, TIME, RATE = (0, 0), (1, 0), (0, 1), (0, -1)

# The signal may be discontinuous, or the reference's steps may leave a ripple on it, so that it has no slope.
JUMPS = frozenset({"jumps"})
# It may take passing values within one event, which a block with memory might or might not keep.
STAGED = JUMPS | {"staged"}
# It follows a sliding switch at once. The reference spreads the jumps of such a signal over a few steps.
SMEARED = JUMPS | {"smeared"}
CONTINUOUS: frozenset[str] = frozenset()
ANY = STAGED | SMEARED


def times(first: Unit, second: Unit) -> Unit:
    """The unit of a product."""
    return first[0] + second[0], first[1] + second[1]


def over(first: Unit, second: Unit) -> Unit:
    """The unit of a quotient."""
    return first[0] - second[0], first[1] - second[1]


def amount(value: float, unit: Unit) -> Any:
    """A parameter's value with its unit, such as "0.3*S/T"."""
    factors = "".join(
        ("*" if power > 0 else "/") + name for name, power in zip("ST", unit) for _ in range(abs(power))
    )
    return f"{value}{factors}" if factors and value else value


def instant(seconds: float) -> str:
    """The time that many seconds after the action starts."""
    return f"t0+{round(seconds, 3)}*T"


@dataclass(frozen=True)
class Signal:
    """An output as `block.port`, its unit, and its traits, such as CONTINUOUS or JUMPS."""

    name: str
    unit: Unit
    traits: frozenset[str] = CONTINUOUS


@dataclass
class Case:
    """A diagram as its file holds it, with what the checks need to know.

    `authority` names the switches that may slide. For each, it bounds how much the rate of the switch's input
    changes as it goes from its middle to one side. `variant` is an invariance check's kind and settings.
    """

    seed: int
    content: dict[str, Any]
    signals: dict[str, Signal]
    authority: dict[str, float]
    variant: tuple[str, dict[str, Any]]


class Builder:
    """Adds blocks and draws their values. A `quiet` one tries to leave all at rest at first."""

    def __init__(self, generator: random.Random, quiet: bool, inside: str = "") -> None:
        self.random, self.quiet, self.inside = generator, quiet, inside
        self.blocks: dict[str, Any] = {}
        self.wires: list[dict[str, str]] = []
        self.signals: dict[str, Signal] = {}
        self.authority: dict[str, float] = {}
        # These are the signals whose values are well defined, so that they may be read and compared.
        self.offered: list[Signal] = []
        self.samples_a_slide = False

    def add(self, kind: str, inputs: dict[str, Signal] | None = None, /, **params: Any) -> str:
        """Adds a block with wires to the given ports, and gives its name. A parameter of None is unset."""
        name = f"{kind.lower()}{len(self.blocks)}"
        self.blocks[name] = {"type": kind, "params": {k: v for k, v in params.items() if v is not None}}
        for port, signal in (inputs or {}).items():
            self.connect(signal, name, port)
        return name

    def connect(self, signal: Signal, block: str, port: str = "in") -> None:
        """Wires a signal to a port."""
        self.wires.append({"from": signal.name, "to": f"{block}.{port}"})

    def output(
        self,
        block: str,
        unit: Unit,
        traits: frozenset[str] = CONTINUOUS,
        port: str = "out",
        offer: bool = True,
    ) -> Signal:
        """Declares an output, and unless told otherwise offers it to later blocks and to the log."""
        signal = self.signals[f"{block}.{port}"] = Signal(f"{block}.{port}", unit, traits)
        if offer:
            self.offered.append(signal)
        return signal

    def through(
        self,
        kind: str,
        u: Signal,
        traits: frozenset[str] | None = None,
        unit: Unit | None = None,
        **params: Any,
    ) -> Signal:
        """Passes a signal through a new block. The output is like the input, unless told otherwise."""
        return self.output(
            self.add(kind, {"in": u}, **params), unit or u.unit, u.traits if traits is None else traits
        )

    def formula(
        self, text: str, unit: Unit, traits: frozenset[str] = CONTINUOUS, offer: bool = True, **inputs: Signal
    ) -> Signal:
        """Adds an Expression, whose output has the given traits and those of its inputs."""
        name = self.add("Expression", inputs, inputs=list(inputs), expression=text)
        return self.output(name, unit, traits.union(*(u.traits for u in inputs.values())), offer=offer)

    def convert(self, u: Signal, unit: Unit) -> Signal:
        """The signal in another unit, through a Gain if need be."""
        return (
            u
            if u.unit == unit
            else self.through("Gain", u, unit=unit, gain=self.draw(0.6, 1.4, over(unit, u.unit)))
        )

    def choose(self, *options: Any) -> Any:
        """One of the options."""
        return self.random.choice(options)

    def chance(self, probability: float) -> bool:
        """True with that probability."""
        return self.random.random() < probability

    def draw(self, low: float, high: float, unit: Unit = PURE) -> Any:
        """A value with enough digits that it ties with no other."""
        return amount(round(self.random.uniform(low, high), 5), unit)

    def start(self, unit: Unit, size: float = 0.3) -> Any:
        """An initial value, which is often zero."""
        return 0 if self.quiet or self.chance(0.5) else self.draw(-size, size, unit)

    def ticks(self, low: float, high: float) -> float:
        """A whole number of ticks between two times, in seconds."""
        return round(self.random.randint(round(low / TICK), round(high / TICK)) * TICK, 2)

    def limits(self, unit: Unit) -> dict[str, Any]:
        """A `lower` limit, an `upper` one or both, beyond any initial value."""
        sides = {"lower": self.draw(-1, -0.35, unit), "upper": self.draw(0.35, 1, unit)}
        return {side: sides[side] for side in self.choose(["lower"], ["upper"], sides, sides)}

    def rate(self, u: Signal | None = None) -> dict[str, Any]:
        """The sample time and offset of a block that reads `u`."""
        if self.inside == "triggered":
            return {"sample_time": amount(0.2, TIME)}
        period = self.choose(*PERIODS)
        offset = (
            0.0
            if self.inside or self.chance(0.6)
            else round(0.05 * self.random.randrange(round(period / 0.05)), 2)
        )
        if u and "smeared" in u.traits:
            # No edge lies on these hits, so the reference's smearing of a jump is never sampled.
            offset, self.samples_a_slide = 0.025, True
        return {"sample_time": amount(period, TIME), "sample_offset": amount(offset, TIME)}
