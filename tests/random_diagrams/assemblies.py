"""Groups of blocks that engineers build: loops, bodies with friction, vectors, conditional subsystems.

Each is well posed by construction. A loop that can slide declares its switch's authority, or else offers only
its state.
"""

from . import parts
from .builder import (
    ANY,
    CONTINUOUS,
    JUMPS,
    PURE,
    RATE,
    SIZE,
    SMEARED,
    STAGED,
    TIME,
    Builder,
    Signal,
    amount,
    over,
    times,
)
from .parts import pick


def feedback(b: Builder) -> None:
    """A controller, an actuator, a plant and perhaps a sensor in a loop."""
    demand = pick(b, JUMPS)
    junction = b.add("Sum", {"in1": demand}, signs="+-")
    u = b.output(junction, demand.unit, JUMPS)
    u = b.choose(parts.pid, parts.pid, parts.pid, parts.relay, parts.relay, parts.corner, parts.sampled)(b, u)
    if b.chance(0.6):
        actuators = [parts.corner, parts.rate_limiter, parts.delay] + [parts.backlash] * (u.traits <= JUMPS)
        u = b.choose(*actuators)(b, u)
    y = parts.lag(b, u)
    sensor = b.choose("", "", "delay", "digital")
    if sensor == "delay":
        y = parts.delay(b, y)
    elif sensor == "digital":
        y = parts.staircase(b, b.through("ZeroOrderHold", y, JUMPS, **b.rate()))
    b.connect(y, junction, "in2")


def sliding_mode(b: Builder) -> None:
    """A switch that holds an integrator's output on a demand for as long as its authority suffices."""
    demand, load = pick(b, CONTINUOUS), pick(b, STAGED)
    slope, gain = over(demand.unit, TIME), b.draw(0.8, 3)
    state = b.add("Integrator", initial=b.start(demand.unit, 1))
    x = b.output(state, demand.unit)
    error = b.output(b.add("Sum", {"in1": demand, "in2": x}, signs="+-"), x.unit)
    kind = b.choose("Sign", "Relay", "Relay", "Compare", "Expression")
    if kind == "Expression":
        switch = b.formula("where(u > 0, 1, -1)", PURE, SMEARED, u=error)
    else:
        switch = b.through(kind, error, SMEARED, PURE, **({"off_value": -1} if kind == "Relay" else {}))
    # With the second law, the equivalent control differs from the blend of the two sides' forces.
    law = "(2 * s - 1)" if kind == "Compare" else b.choose("s", "s", "(0.7 * s + 0.3 * s * s * s)")
    b.authority[switch.name.partition(".")[0]] = 1.6 * gain
    text = f"{amount(gain, slope)} * {law} + {b.draw(-0.6, 0.6, over(slope, load.unit))} * d"
    b.connect(b.formula(text, slope, s=switch, d=load), state)


def friction(b: Builder, v: Signal, mobility: float, offer: bool = True) -> Signal:
    """A Friction. `mobility` bounds the acceleration that all frictions give for a unit of force."""
    coulomb = b.draw(0.2, 0.7)
    static = round(coulomb * b.choose(1, b.draw(1.1, 1.5)), 5)
    params = {"coulomb": amount(coulomb, SIZE), "static": amount(static, SIZE) if static > coulomb else None}
    params |= {
        "viscous": b.choose(0, b.draw(0.1, 0.6, over(SIZE, v.unit))),
        "stribeck_velocity": b.draw(0.2, 0.5, v.unit),
    }
    name = b.add("Friction", {"in": v}, **params)
    b.authority[name] = mobility * static
    return b.output(name, SIZE, SMEARED, offer=offer)


def rubbing_body(b: Builder) -> None:
    """A unit mass with one friction or two, and perhaps a spring."""
    force, speed = pick(b, STAGED, SIZE), times(SIZE, TIME)
    body = b.add("Integrator", initial=b.start(speed, 1))
    v = b.output(body, speed)
    if b.chance(0.3):
        # At rest only the sum of the two forces is determined.
        first, second = friction(b, v, 2, False), friction(b, v, 2, False)
        drag = b.output(b.add("Sum", {"in1": first, "in2": second}), SIZE, SMEARED)
    else:
        drag = friction(b, v, 1)
        if b.chance(0.2):
            levels = {"on_threshold": b.draw(0.12, 0.19, SIZE), "off_threshold": b.draw(0.02, 0.1, SIZE)}
            b.through("Relay", drag, ANY, PURE, **levels)
    if b.chance(0.5):
        x = b.through("Integrator", v, CONTINUOUS, times(speed, TIME))
        b.connect(b.formula(f"f - d - {b.draw(0.5, 4, (0, -2))} * x", SIZE, f=force, d=drag, x=x), body)
    else:
        b.connect(b.output(b.add("Sum", {"in1": force, "in2": drag}, signs="+-"), SIZE, SMEARED), body)


def stacked_bodies(b: Builder) -> None:
    """A body that rubs on another, which rubs on the ground. Either may be pushed."""
    force, speed = pick(b, STAGED, SIZE), times(SIZE, TIME)
    bodies = [b.add("Integrator", initial=b.start(speed, 1)) for _ in range(2)]
    top, bottom = (b.output(body, speed) for body in bodies)
    slip = b.output(b.add("Sum", {"in1": top, "in2": bottom}, signs="+-"), speed)
    between, ground = friction(b, slip, 3), friction(b, bottom, 3)
    share = b.choose(0, 1, b.draw(0.2, 0.8))
    b.connect(b.formula(f"{share} * f - c", SIZE, f=force, c=between), bodies[0])
    text = f"{b.draw(0.5, 1)} * ((1 - {share}) * f + c - g)"
    b.connect(b.formula(text, SIZE, f=force, c=between, g=ground), bodies[1])


def hard_stops(b: Builder) -> None:
    """A mass between stops, perhaps on a spring."""
    force = pick(b)
    speed = times(force.unit, TIME)
    length = times(speed, TIME)
    starts = {"initial_position": b.start(length), "initial_velocity": b.start(speed, 1)}
    impact = {"restitution": b.choose(0, b.draw(0.2, 0.7)), "rest_speed": b.draw(0.05, 0.15, speed)}
    body = b.add("SecondOrderIntegrator", **starts, **impact, **b.limits(length))
    v = b.output(body, speed, STAGED, "velocity")
    x = b.output(body, length, port="position")
    if b.chance(0.5):
        text = f"2 * f - {b.draw(0.5, 3, (0, -2))} * x - {b.draw(0.2, 1, RATE)} * v"
        force = b.formula(text, force.unit, f=force, x=x, v=v)
    b.connect(force, body)


def resetting(b: Builder) -> None:
    """An Integrator that is reset by another signal, or by its own output as it reaches a level."""
    u = pick(b)
    unit = times(u.unit, TIME)
    if b.chance(0.4):
        name = b.add("Integrator", {"in": b.through("Abs", u)}, reset="rising")
        y = b.output(name, unit, STAGED)
        edge = b.formula(f"y - {b.draw(0.3, 0.9, unit)}", unit, offer=False, y=y)
    else:
        edge = parts.gate(b)
        limits = b.limits(unit) if b.chance(0.4) else {}
        name = b.add(
            "Integrator",
            {"in": u},
            reset=b.choose("rising", "falling", "either"),
            initial=b.start(unit),
            **limits,
        )
        y = b.output(name, unit, STAGED)
    if b.chance(0.5):
        value = b.formula(f"{b.draw(-0.3, 0.3)} * y", unit, offer=False, y=y)
    else:
        value = b.output(b.add("Constant", value=b.start(unit, 0.2)), unit, offer=False)
    b.connect(edge, name, "reset")
    b.connect(value, name, "reset_value")


def draining(b: Builder) -> None:
    """A level that an orifice empties in finite time, or that slides on the steps of a quantised outflow."""
    inflow = pick(b, STAGED)
    unit = inflow.unit
    tank = b.add("Integrator", initial=0 if b.quiet else b.draw(0.1, 1, unit))
    has_orifice = b.chance(0.6)
    x = b.output(tank, unit, CONTINUOUS if has_orifice else JUMPS)
    one, gain = amount(1, unit), b.draw(1, 2.5, RATE)
    if has_orifice:
        outflow = b.choose(f"sqrt({one} * max(x, 0))", f"sign(x) * sqrt({one} * abs(x))")
        rate = b.formula(f"{gain} * (max(q, 0) - {outflow})", over(unit, TIME), offer=False, q=inflow, x=x)
    else:
        steps = b.output(
            b.add("Quantizer", {"in": x}, interval=b.draw(0.2, 0.6, unit)), unit, ANY, offer=False
        )
        rate = b.formula(f"{gain} * (q - y)", over(unit, TIME), offer=False, q=inflow, y=steps)
    b.connect(rate, tank)


def algebraic_loop(b: Builder) -> None:
    """y = u - f(y) for a rising f, which has exactly one solution."""
    u = pick(b)
    junction = b.add("Sum", {"in1": u}, signs="+-")
    y = b.output(junction, u.unit, u.traits)
    one = f"({amount(1, u.unit)})"
    if b.chance(0.5):
        back = parts.corner(b, y)
    else:
        law = b.choose(f"{one} * tanh(y / {one})", f"y * y * y / {one} / {one}", f"y * abs(y) / {one}")
        back = b.formula(f"{b.draw(0.5, 3)} * {law}", u.unit, y=y)
    b.connect(back, junction, "in2")


def vector(b: Builder) -> None:
    """Two signals that are joined, go through blocks together, and are parted."""
    first = pick(b, STAGED)
    second, unit = pick(b, STAGED, first.unit, first), first.unit
    traits = first.traits | second.traits
    name = b.add("Mux", {"in1": first, "in2": second})
    for _ in range(b.choose(1, 2)):
        u = b.output(name, unit, traits, offer=False)
        matrix = [[b.draw(-1, 1) for _ in range(2)] for _ in range(2)]
        poles = [[b.draw(-3, -1, RATE), b.draw(0, 2, RATE)], [b.draw(-2, 0, RATE), b.draw(-3, -1, RATE)]]
        options = {
            "Gain": {"gain": matrix[0]},
            "MatrixGain": {"gain": matrix},
            "Saturation": b.limits(unit),
            "Abs": {},
            "Quantizer": {"interval": b.draw(0.2, 0.6, unit)},
            "Delay": {"delay": amount(b.ticks(0.05, 0.6), TIME)},
            "UnitDelay": b.rate(),
            "Integrator": b.limits(times(unit, TIME)),
            "StateSpace": {"A": poles, "B": [[amount(2, RATE), 0], [0, amount(2, RATE)]], "C": matrix},
        }
        kind = b.choose(*options)
        name = b.add(kind, {"in": u}, **options[kind])
        unit = times(unit, TIME) if kind == "Integrator" else unit
        traits |= JUMPS if kind in ("Quantizer", "Delay", "UnitDelay") else CONTINUOUS
    u = b.output(name, unit, traits, offer=False)
    kind = b.choose("Demux", "Demux", "Selector")
    if kind == "Selector":
        b.through(kind, u, indices=[b.choose(0, 1)])
    else:
        name = b.add(kind, {"in": u})
        for port in ("out1", "out2"):
            b.output(name, unit, traits, port)


def subsystem(b: Builder, u: Signal, inner: Builder, y: Signal, port: str, mode: str) -> None:
    """Closes the inner diagram with an Outport on `y`, and adds it with a gate on its `port`."""
    outport = inner.add(
        "Outport",
        {"in": y},
        initial=b.start(y.unit),
        when_disabled=b.choose("hold", "reset") if port == "enable" else None,
    )
    content = {"blocks": inner.blocks, "wires": inner.wires}
    name = b.add("Subsystem", {"inport0": u, port: parts.gate(b)}, diagram=content, **{port: mode})
    b.output(name, y.unit, STAGED, outport)


def enabled(b: Builder) -> None:
    """A chain of blocks that runs only while its gate is positive."""
    u, inner = pick(b, JUMPS), Builder(b.random, b.quiet, "enabled")
    y = inner.output(inner.add("Inport"), u.unit, u.traits)
    stateful = [
        parts.lag,
        parts.integrator,
        parts.delay,
        parts.delay,
        parts.sampled,
        parts.sampled,
        parts.pid,
    ]
    y = b.choose(*stateful, parts.rate_limiter, parts.relay, parts.backlash)(inner, y)
    if b.chance(0.5):
        y = b.choose(*stateful, parts.corner, parts.expression)(inner, y)
    subsystem(b, u, inner, y, "enable", b.choose("hold", "reset"))


def triggered(b: Builder) -> None:
    """A sampler, a sampled filter or a running sum that runs at the edges of its gate."""
    u, inner = pick(b, CONTINUOUS), Builder(b.random, b.quiet, "triggered")
    y = inner.output(inner.add("Inport"), u.unit)
    if b.chance(0.4):
        total = inner.add("Sum", {"in1": y})
        y = inner.output(total, u.unit)
        inner.connect(inner.through("UnitDelay", y), total, "in2")
    else:
        y = b.choose(parts.sampled, parts.sampled, parts.corner)(inner, y)
    subsystem(b, u, inner, y, "trigger", b.choose("rising", "falling", "either"))
