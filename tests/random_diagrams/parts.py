"""Sources, and single blocks with random settings. Each adds itself to a builder and gives its output."""

from .builder import (
    ANY,
    CONTINUOUS,
    JUMPS,
    PURE,
    RATE,
    SIZE,
    STAGED,
    TIME,
    Builder,
    Signal,
    Unit,
    amount,
    instant,
    over,
    times,
)

# The engine is asked once for the samples of each seed, so there are few.
NOISE_SEEDS = 2


def wave(b: Builder, unit: Unit = SIZE) -> Signal:
    """A continuous source that swings both ways."""
    size, omega = b.draw(0.7, 1.8, unit), b.draw(0.8, 5, RATE)
    if b.quiet:
        start = instant(b.ticks(0.1, 1))
        return b.formula(f"where(t > {start}, {size} * sin({omega} * (t - ({start}))), 0)", unit)
    if b.chance(0.25):
        sweep = {"start_omega": b.draw(0.2, 1, RATE), "end_omega": omega, "duration": b.draw(4, 8, TIME)}
        return b.output(b.add("Chirp", amplitude=size, **sweep), unit)
    return b.output(
        b.add("Sine", amplitude=size, omega=omega, phase=b.draw(-3, 3), offset=b.start(unit)), unit
    )


def source(b: Builder) -> Signal:
    """A source of any kind."""
    kind = b.choose(
        *["wave"] * 5, "Step", "Step", "Pulse", "Pulse", "Ramp", *([] if b.quiet else ["Clock", "Noise"])
    )
    if kind == "Step":
        name = b.add(kind, time=instant(b.ticks(0.1, 3)), initial=b.start(SIZE, 1), final=b.draw(-2, 2, SIZE))
    elif kind == "Pulse":
        period = b.ticks(0.4, 2.5)
        shape = {"period": amount(period, TIME), "width": amount(b.ticks(0.02, 0.8 * period), TIME)}
        name = b.add(kind, amplitude=b.draw(0.5, 2, SIZE), delay=instant(b.ticks(0.1 * b.quiet, 1)), **shape)
    elif kind == "Noise":
        draws = {"seed": b.random.randrange(NOISE_SEEDS), "distribution": b.choose("normal", "uniform")}
        name = b.add(kind, deviation=b.draw(0.3, 1, SIZE), mean=b.start(SIZE), **draws, **b.rate())
    elif kind == "Ramp":
        return b.output(b.add(kind, slope=b.draw(-0.6, 0.6, (1, -1)), start=instant(b.ticks(0.1, 2))), SIZE)
    else:
        return b.output(b.add(kind), TIME) if kind == "Clock" else wave(b)
    return b.output(name, SIZE, JUMPS)


def pick(
    b: Builder, allowed: frozenset[str] = ANY, unit: Unit | None = None, besides: Signal | None = None
) -> Signal:
    """An earlier signal with no traits but those allowed, most often the latest; else a new source."""
    fitting = [u for u in b.offered if u.traits <= allowed and u != besides]
    if b.samples_a_slide:
        fitting = [u for u in fitting if "smeared" not in u.traits]
    if not fitting:
        return wave(b, unit or SIZE)
    chosen = fitting[-1] if b.chance(0.55) else b.choose(*fitting)
    return b.convert(chosen, unit or chosen.unit)


def gate(b: Builder) -> Signal:
    """A signal for an enable, trigger or reset port. Its edges lie on no sample hit and no source's edge."""
    kind = b.choose("Pulse", "Pulse", "Compare", "Compare", "Relay", "wave")
    if kind == "Pulse":
        period = b.choose(0.7, 1.1, 1.6, 2.3)
        shape = {"period": amount(period, TIME), "width": amount(b.choose(0.27, 0.42, 0.57), TIME)}
        return b.output(b.add(kind, delay=instant(b.choose(0.115, 0.415, 0.865)), **shape), PURE, JUMPS)
    if kind == "wave" and not b.quiet:
        return b.output(
            b.add("Sine", omega=b.draw(1, 5, RATE), phase=b.draw(-3, 3), offset=b.draw(-0.5, 0.5)), PURE
        )
    u = pick(b, CONTINUOUS)
    # A relay that turns on within the event at t = 0 might or might not make an edge.
    return relay(b, u, PURE, 0) if kind == "Relay" and b.quiet else compare(b, u)


def comparison(b: Builder, u: Signal) -> dict:
    """The operator and threshold of a Compare or a Switch."""
    return {"operator": b.choose(">", ">=", "<", "<="), "threshold": b.draw(-0.5, 0.7, u.unit)}


def compare(b: Builder, u: Signal) -> Signal:
    """A Compare."""
    return b.through("Compare", u, u.traits | JUMPS, PURE, **comparison(b, u))


def relay(b: Builder, u: Signal, unit: Unit | None = None, off: float | None = None) -> Signal:
    """A Relay with hysteresis."""
    unit = unit or u.unit
    levels = {"on_threshold": b.draw(0.08, 0.4, u.unit), "off_threshold": b.draw(-0.3, -0.05, u.unit)}
    off_value = 0 if b.quiet or off == 0 else b.draw(-1.5, -0.5, unit)
    return b.through("Relay", u, STAGED, unit, on_value=b.draw(0.8, 2, unit), off_value=off_value, **levels)


def backlash(b: Builder, u: Signal) -> Signal:
    """A Backlash."""
    # An input that starts beyond the play moves the output within the event at t = 0.
    return b.through("Backlash", u, STAGED, width=b.draw(0.1, 0.8, u.unit), initial=b.start(u.unit))


def lag(b: Builder, u: Signal) -> Signal:
    """A stable linear system without feedthrough, whose gain is about one."""
    kind = b.choose("first", "first", "second", "StateSpace", "ZeroPole", "Butterworth")
    if kind == "first":
        return b.through(
            "TransferFunction",
            u,
            CONTINUOUS,
            numerator=[b.draw(0.7, 1.6)],
            denominator=[b.draw(0.1, 1.2, TIME), 1],
        )
    if kind == "second":
        denominator = [b.draw(0.08, 0.3, (0, 2)), b.draw(0.25, 0.8, TIME), 1]
        return b.through(
            "TransferFunction", u, CONTINUOUS, numerator=[b.draw(-0.1, 0.4, TIME), 1], denominator=denominator
        )
    if kind == "ZeroPole":
        poles = b.choose(
            [b.draw(-4, -1, RATE), b.draw(-3, -1, RATE)], [[b.draw(-3, -1, RATE), b.draw(1, 3, RATE)]]
        )
        return b.through(
            kind, u, CONTINUOUS, zeros=[b.draw(-4, -1, RATE)], poles=poles, gain=b.draw(1, 3, RATE)
        )
    if kind == "Butterworth":
        return b.through(kind, u, CONTINUOUS, order=b.choose(1, 2, 3), cutoff=b.draw(2, 5, RATE))
    a = [[b.draw(-3, -1, RATE), b.draw(0, 3, RATE)], [b.draw(-3, 0, RATE), b.draw(-3, -1, RATE)]]
    gains = {"B": [[b.draw(1, 3, RATE)], [b.draw(0, 1, RATE)]], "C": [[1, b.draw(-0.5, 0.5)]]}
    return b.through(kind, u, CONTINUOUS, A=a, initial=[b.start(u.unit), b.start(u.unit)], **gains)


def lead(b: Builder, u: Signal) -> Signal:
    """A linear system that passes fast changes."""
    kind = b.choose("TransferFunction", "FilteredDerivative", "Butterworth")
    if kind == "FilteredDerivative":
        return b.through(kind, u, unit=over(u.unit, TIME), time_constant=b.draw(0.15, 0.5, TIME))
    if kind == "TransferFunction":
        return b.through(
            kind, u, numerator=[b.draw(0.1, 1, TIME), 1], denominator=[b.draw(0.2, 0.8, TIME), 1]
        )
    band, low = b.choose("highpass", "bandpass", "bandstop"), b.draw(0.5, 1.5, RATE)
    return b.through(
        kind,
        u,
        band=band,
        order=b.choose(1, 2),
        cutoff=low if band == "highpass" else [low, b.draw(3, 5, RATE)],
    )


def integrator(b: Builder, u: Signal) -> Signal:
    """An Integrator, most often with limits."""
    unit = times(u.unit, TIME)
    return b.through(
        "Integrator", u, CONTINUOUS, unit, initial=b.start(unit), **(b.limits(unit) if b.chance(0.7) else {})
    )


def corner(b: Builder, u: Signal) -> Signal:
    """A continuous, rising characteristic through the origin."""
    kind = b.choose("Saturation", "Saturation", "DeadZone", "Lookup1D", "Gain")
    if kind == "Saturation":
        return b.through(kind, u, **b.limits(u.unit))
    if kind == "DeadZone":
        return b.through(kind, u, lower=b.draw(-0.4, -0.05, u.unit), upper=b.draw(0.05, 0.4, u.unit))
    if kind == "Gain":
        return b.through(kind, u, gain=b.draw(0.5, 2))
    return b.through(kind, u, points=axis(b, u.unit), values=axis(b, u.unit), extrapolate=b.chance(0.5))


def axis(b: Builder, unit: Unit) -> list:
    """Four rising values, of which the second is zero."""
    return [b.draw(-1.2, -0.4, unit), 0, b.draw(0.25, 0.5, unit), b.draw(0.8, 1.4, unit)]


def staircase(b: Builder, u: Signal) -> Signal:
    """A characteristic with jumps."""
    if b.chance(0.7):
        return b.through("Quantizer", u, u.traits | JUMPS, interval=b.draw(0.15, 0.6, u.unit))
    points = [b.draw(low, low + 0.3, u.unit) for low in (-1.2, -0.4, 0.1, 0.7)]
    return b.through(
        "Lookup1D", u, u.traits | JUMPS, points=points, values=axis(b, u.unit), interpolation="hold"
    )


def rate_limiter(b: Builder, u: Signal) -> Signal:
    """A continuous RateLimiter."""
    slope = over(u.unit, TIME)
    return b.through(
        "RateLimiter",
        u,
        CONTINUOUS,
        rising=b.draw(0.5, 4, slope),
        falling=b.draw(-4, -0.5, slope),
        initial=b.start(u.unit),
    )


def delay(b: Builder, u: Signal) -> Signal:
    """A Delay, which may be shorter than the solver's step."""
    seconds = b.ticks(0.01, 0.05) if b.chance(0.25) else b.ticks(0.05, 0.7)
    # In a subsystem, the extra half tick keeps the end of the delay off the edges of the gate.
    seconds = round(seconds + 0.005 * bool(b.inside), 3)
    return b.through("Delay", u, u.traits | JUMPS, delay=amount(seconds, TIME), initial=b.start(u.unit))


def variable_delay(b: Builder, u: Signal) -> Signal:
    """A VariableDelay whose delay swings, rests at zero for a while, or is always zero."""
    swing = f"{b.draw(0.1, 0.3, TIME)} * sin({b.draw(0.5, 2.5, RATE)} * max(t - t0, 0) + {b.draw(-3, 3)})"
    text = b.choose(f"{b.draw(0.35, 0.6, TIME)} + {swing}", f"max(0, {swing})", f"max(0, {swing})", "")
    lateness = (
        b.formula(text, TIME, offer=False)
        if text
        else b.output(b.add("Constant", value=0), TIME, offer=False)
    )
    name = b.add(
        "VariableDelay", {"in": u, "delay": lateness}, max_delay=amount(1, TIME), initial=b.start(u.unit)
    )
    return b.output(name, u.unit, u.traits | JUMPS)


def pid(b: Builder, u: Signal) -> Signal:
    """A PID, continuous or sampled, most often with limits."""
    params = {"kp": b.draw(0.5, 2), "ki": b.draw(0.3, 2.5, RATE), "filter": b.draw(3, 8, RATE)}
    params |= {"kd": b.choose(0, b.draw(0.02, 0.2, TIME)), "tracking_gain": b.draw(0.5, 3, RATE)}
    if b.chance(0.8):
        params |= b.limits(u.unit) | {
            "anti_windup": b.choose("clamping", "clamping", "back-calculation", "none")
        }
    if b.chance(0.35):
        return b.through("PID", u, held(u), **params, **b.rate(u))
    traits = u.traits | JUMPS if params.get("anti_windup") == "clamping" else u.traits
    return b.through("PID", u, traits, initial=b.start(u.unit), **params)


def held(u: Signal) -> frozenset[str]:
    """The traits of a sampled block's output."""
    return (u.traits | JUMPS) - {"smeared"}


def sampled(b: Builder, u: Signal, rate: dict | None = None) -> Signal:
    """A sampled block, sometimes followed by one that inherits its rate."""
    rate = b.rate(u) if rate is None else rate
    # Inside an enabled subsystem, the output before the first hit is then zero on any reading of the manual.
    initial = 0 if b.inside == "enabled" else b.start(u.unit)
    slope = over(u.unit, TIME)
    method = b.choose("forward", "backward", "trapezoid")
    limits = {} if method == "trapezoid" else b.limits(u.unit)
    options = {
        "ZeroOrderHold": {},
        "UnitDelay": {"initial": initial},
        "DiscreteIntegrator": {
            "method": method,
            "gain": b.draw(0.5, 1.5, RATE),
            "initial": initial,
            **limits,
        },
        "DiscreteTransferFunction": {
            "numerator": [b.draw(0.1, 0.5) for _ in range(b.choose(1, 2, 3))],
            "denominator": [1, b.draw(-0.7, 0.2), b.draw(0, 0.25)],
        },
        "DiscreteStateSpace": {
            "A": [[b.draw(-0.5, 0.8)]],
            "B": [[b.draw(0.3, 0.8)]],
            "C": [[1]],
            "D": [[b.choose(0, 0.4)]],
            "initial": initial,
        },
        "FIR": {"coefficients": [b.draw(-0.2, 0.6) for _ in range(b.choose(2, 3, 5))]},
        "MovingStatistic": {
            "stat": b.choose("mean", "rms", "std", "min", "max"),
            "window": b.choose(2, 3, 6),
        },
    }
    if not b.inside and not rate.get("sample_offset"):
        options["RateLimiter"] = {
            "rising": b.draw(0.5, 3, slope),
            "falling": b.draw(-3, -0.5, slope),
            "initial": initial,
        }
    kind = b.choose("ZeroOrderHold", "UnitDelay", *options)
    timing = {"sample_time": rate["sample_time"]} if kind == "RateLimiter" else rate
    y = b.through(kind, u, held(u), **options[kind], **timing)
    if not b.inside and not rate.get("sample_offset") and b.chance(0.2):
        return sampled(b, y, {"sample_time": -1})
    return y


def expression(b: Builder, u: Signal) -> Signal:
    """An Expression with corners or jumps. Offsets keep these away from zero, where signals often rest."""
    level, step, one = b.draw(0.1, 0.6, u.unit), b.draw(0.4, 1.2, u.unit), f"({amount(1, u.unit)})"
    single = [
        (f"abs(u - {level}) - {level}", CONTINUOUS),
        (f"min(max(u, -{step}), {level})", CONTINUOUS),
        (f"u * abs(u) / {one}", CONTINUOUS),
        (f"sqrt({one} * (abs(u) + {level})) - sqrt({one} * ({level}))", CONTINUOUS),
        (f"where(u > {level}, {step} - u, 0.5 * u)", JUMPS),
        (f"{step} * floor(u / ({step}) + {b.draw(0.2, 0.8)})", JUMPS),
        (f"mod(u + 0.3 * {step}, {step}) - 0.3 * {step}", JUMPS),
    ]
    if b.inside or b.chance(0.55):
        text, traits = b.choose(*single)
        return b.formula(text, u.unit, traits, u=u)
    v = pick(b, besides=u)
    w = f"(v * {b.draw(0.6, 1.4, over(u.unit, v.unit))})"
    text, traits = b.choose(
        (f"min(u, {w})", CONTINUOUS),
        (f"max(u, {w})", CONTINUOUS),
        (f"hypot(u, {w})", CONTINUOUS),
        (f"where({w} < {level}, u, -u)", JUMPS),
        (f"{one} * atan2(u - {level}, {w} - 0.3 * {step})", JUMPS),
        (f"{one} * atan2(u - {level}, {w} - 0.3 * {step})", JUMPS),
    )
    return b.formula(text, u.unit, traits, u=u, v=v)


def function(b: Builder, u: Signal) -> Signal:
    """An Abs, a Sign or a MathFunction, within its domain."""
    name = b.choose(
        "Abs",
        "Abs",
        "Sign",
        "Sign",
        "sin",
        "cos",
        "tanh",
        "atan",
        "square",
        "floor",
        "ceil",
        "round",
        "sqrt",
        "log",
        "exp",
        "reciprocal",
    )
    if name == "Abs":
        return b.through(name, u)
    pure = f"u * {b.draw(0.8, 2, over(PURE, u.unit))}"
    if name in ("sqrt", "log", "exp", "reciprocal"):
        u = b.formula(f"1.3 + sin({pure})", PURE, u=u)
    elif name in ("Sign", "floor", "ceil"):
        u = b.formula(f"{pure} - {b.draw(0.1, 0.6)}", PURE, u=u)
    u = b.convert(u, PURE)
    traits = u.traits | JUMPS if name in ("Sign", "floor", "ceil", "round") else u.traits
    return (
        b.through(name, u, traits) if name == "Sign" else b.through("MathFunction", u, traits, function=name)
    )


def combination(b: Builder, u: Signal) -> Signal:
    """A block that joins the signal with another."""
    kind = b.choose(
        "Sum", "Sum", "Product", "MinMax", "Switch", "Switch", "Logic", "Lookup2D", "MathFunction", "observer"
    )
    if kind == "observer":
        return estimator(b, u)
    v = pick(b, unit=None if kind in ("Product", "Logic", "Lookup2D") else u.unit, besides=u)
    inputs, unit, traits, params = {"in1": u, "in2": v}, u.unit, u.traits | v.traits, {}
    if kind == "Sum":
        params = {"signs": b.choose("++", "+-", "-+")}
    elif kind == "Product":
        unit = times(u.unit, v.unit)
    elif kind == "MinMax":
        params = {"function": b.choose("min", "max")}
    elif kind == "MathFunction":
        params = {"function": "hypot"}
    elif kind == "Switch":
        control = inputs["control"] = pick(b)
        params, traits = comparison(b, control), traits | control.traits | JUMPS
    elif kind == "Logic":
        inputs = {"in1": compare(b, u), "in2": compare(b, v)}
        params, unit, traits = (
            {"operator": b.choose("and", "or", "xor", "nand", "nor", "xnor")},
            PURE,
            traits | JUMPS,
        )
    else:
        inputs = {"row": u, "column": v}
        values = [
            [0 if row == column == 1 else b.draw(-1, 1, unit) for column in range(4)] for row in range(4)
        ]
        params = {
            "rows": axis(b, u.unit),
            "columns": axis(b, v.unit),
            "values": values,
            "extrapolate": b.chance(0.3),
        }
    return b.output(b.add(kind, inputs, **params), unit, traits)


def estimator(b: Builder, u: Signal) -> Signal:
    """A KalmanFilter, a BandPassEstimator or an LQR, each of one state or channel."""
    kind = b.choose("KalmanFilter", "BandPassEstimator", "LQR")
    model = {"A": [[b.draw(-2, 0.5, RATE)]], "B": [[b.draw(0.5, 2, RATE)]], "R": b.draw(0.5, 2)}
    if kind == "LQR":
        return b.through(kind, u, Q=b.draw(0.5, 2), **model)
    v = pick(b, unit=u.unit, besides=u)
    if kind == "KalmanFilter":
        name = b.add(
            kind, {"u": u, "y": v}, C=[[1]], Q=b.draw(1, 4, (0, -2)), initial=b.start(u.unit), **model
        )
        return b.output(name, u.unit, port="state")
    corners = {"low": b.draw(0.1, 0.5, RATE), "high": b.draw(3, 6, RATE)}
    return b.output(
        b.add(kind, {"position": u, "known_force": v}, mass=b.draw(0.02, 0.1, (0, 2)), **corners),
        u.unit,
        u.traits,
    )
