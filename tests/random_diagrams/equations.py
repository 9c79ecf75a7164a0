"""Each block's equations, written from docs/blocks.md as lines of Python for a loop with the fixed step `h`.

In a line, `$name` is a port, else a parameter, else a variable of the block's own.
`k` counts the steps, and `nudge` moves every threshold a little, to show where an answer hangs on a tie.
"""

import bisect
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import signal

Params = dict[str, Any]


@dataclass
class Code:
    """A block's lines: to `start` it, to give its `output`, to `jump` at an event, and to `advance` a step.

    A jump that changes an output sets `again`. `direct` is false if the output does not read the inputs.
    """

    output: str
    start: str = ""
    advance: str = ""
    jump: str = ""
    direct: bool = True


DEFAULTS: dict[str, Params] = {
    "Butterworth": {"band": "lowpass"},
    "Compare": {"operator": ">", "threshold": 0},
    "Integrator": {"reset": "none"},
    "Lookup1D": {"interpolation": "linear", "extrapolate": False},
    "Outport": {"when_disabled": "hold"},
    "PID": {"anti_windup": "clamping"},
    "Pulse": {"amplitude": 1},
    "Relay": {"on_threshold": 0, "off_threshold": 0, "on_value": 1, "off_value": 0},
    "Sine": {"amplitude": 1},
    "Sum": {"signs": "++"},
}
COMMON_DEFAULTS = {"initial": 0, "lower": -math.inf, "upper": math.inf, "sample_time": 0, "sample_offset": 0}


def clip(value: str, low: str = "$lower", high: str = "$upper") -> str:
    """An expression that keeps a value within limits. It leaves the value as it was in `$free`."""
    return f"({low} if ($free := {value}) < {low} else {high} if $free > {high} else $free)"


def edge(port: str, kind: str) -> str:
    """Lines that set `$edge` if the sign at a port has changed that way. The first value is no edge."""
    test = {"rising": ">", "falling": "<", "either": "!="}[kind]
    return f"$sign = ${port} and sign(${port} + nudge)\n$edge = k > 0 and $sign {test} $last\n$last = $sign"


def switch(p: Params, exact: str) -> str:
    """A switch's position, from -1 to 1.

    One that may slide is a steep ramp, as wide as its input can move in one step (a boundary layer). As
    the step shrinks, the position tends to the equivalent control, for any number of coupled switches.
    """
    return clip("$in / ($authority * h)", "-1.0", "1.0") if "authority" in p else exact


def dot(row: Any, names: list[str]) -> str:
    """The sum of the products of numbers and variables."""
    return " + ".join(f"{float(value)!r} * {name}" for value, name in zip(row, names) if value) or "0.0"


def linear(
    p: Params, a: Any, b: Any, c: Any, d: Any, inputs: Any = ("$in",), outputs: Any = ("$out",)
) -> Code:
    """x' = a x + b u and y = c x + d u; with a sample time, the first is the next state."""
    states = [f"$x{i}" for i in range(len(a))]
    d = np.broadcast_to(d, (len(c), len(inputs)))
    terms = [*states, *inputs]
    rates = [dot([*a[i], *b[i]], terms) for i in range(len(a))]
    following = rates if p["sample_time"] else [f"{x} + h * ({rate})" for x, rate in zip(states, rates)]
    return Code(
        "\n".join(f"{y} = {dot([*c[i], *d[i]], terms)}" for i, y in enumerate(outputs)),
        "\n".join(f"{x} = {float(value)}" for x, value in zip(states, np.broadcast_to(p["initial"], len(a)))),
        f"{', '.join(states)} = {', '.join(following)}",
        direct=bool(d.any()),
    )


def ratio(p: Params, numerator: Any, denominator: Any) -> Code:
    """A transfer function, in the state-space form that SciPy gives."""
    return linear(p, *signal.tf2ss(np.trim_zeros(np.array(numerator, float), "f"), denominator))


def state_space(p: Params) -> Code:
    """StateSpace or DiscreteStateSpace."""
    inputs, outputs = [f"$in__{i}" for i in range(len(p["B"][0]))], [f"$out__{i}" for i in range(len(p["C"]))]
    return linear(p, p["A"], p["B"], p["C"], p.get("D", 0), inputs, outputs)


def zero_pole(p: Params) -> Code:
    """ZeroPole. A row is a pair of complex roots."""

    def polynomial(roots: list) -> np.ndarray:
        pairs = [[complex(*r), complex(*r).conjugate()] if isinstance(r, list) else [r] for r in roots]
        return np.poly(sum(pairs, [])).real

    return ratio(p, p["gain"] * polynomial(p["zeros"]), polynomial(p["poles"]))


def band_pass_estimator(p: Params) -> Code:
    """BandPassEstimator from the position, in observable form: two numerators over one denominator."""
    denominator = np.poly([-p["high"]] * 2 + [-p["low"]] * 2)
    numerators = p["high"] ** 2 * np.array([[p["mass"], 0, 0, 0, 0], [0, 0, -1, 0, 0]])
    a, b, c, d = signal.tf2ss(numerators, denominator)
    return linear(p, a.T, c.T, b.T, d.T, ["$position", "$known_force"])


def riccati_gain(p: Params, b: float) -> float:
    """The optimal gain for one state, from the positive root of the Riccati equation."""
    a = p["A"][0][0]
    return (a + math.sqrt(a * a + b * b * p["Q"] / p["R"])) / b


def kalman_filter(p: Params) -> Code:
    """KalmanFilter, continuous and of one state."""
    gain = riccati_gain(p, p["C"][0][0])
    return linear(
        p, [[p["A"][0][0] - gain * p["C"][0][0]]], [[p["B"][0][0], gain]], [[1]], 0, ["$u", "$y"], ["$state"]
    )


def integrator(p: Params) -> Code:
    """Integrator."""
    code = Code("$out = $x", "$x = $initial", f"$x = {clip('$x + h * $in')}", direct=False)
    if p["reset"] != "none":
        code.jump = f"{edge('reset', p['reset'])}\nif $edge: $x = {clip('$reset_value')}; again = True"
    return code


def second_order_integrator(p: Params) -> Code:
    """SecondOrderIntegrator."""
    advance = f"""$x += h * ($v + 0.5 * h * $in); $v += h * $in
if $x <= $lower + nudge and $v < 0 or $x >= $upper - nudge and $v > 0:
    $v *= -$restitution
    if abs($v) + nudge < $rest_speed: $v = 0.0
$x = {clip("$x", "$lower + nudge", "$upper - nudge")}"""
    return Code(
        "$position = $x; $velocity = $v",
        "$x = $initial_position; $v = $initial_velocity",
        advance,
        direct=False,
    )


def pid(p: Params) -> Code:
    """PID. `$slope` is the filtered derivative of the error, and `$free` the output before its limits."""
    period = "$sample_time" if p["sample_time"] else "h"
    pushes_further = "$free + nudge > $upper and $in > 0 or $free + nudge < $lower and $in < 0"
    slope = "$slope = $filter * ($in - $lagged) / (1 + $filter * $sample_time)"
    growth = {
        "none": "$ki * $in",
        "clamping": f"(0.0 if {pushes_further} else $ki * $in)",
        "back-calculation": "($ki * $in + $tracking_gain * ($out - $free))",
    }[p["anti_windup"]]
    return Code(
        f"{slope}\n$out = {clip('$kp * $in + $sum + $kd * $slope')}",
        "$sum = $initial; $lagged = 0.0",
        f"$sum += {period} * {growth}; $lagged += {period} * $slope",
    )


def rate_limiter(p: Params) -> Code:
    """RateLimiter."""
    period = "$sample_time" if p["sample_time"] else "h"
    moved = "$x + " + clip("$in - $x", f"$falling * {period}", f"$rising * {period}")
    if p["sample_time"]:
        return Code(f"$out = {moved}", "$x = $initial", "$x = $out")
    return Code("$out = $x", "$x = $initial", f"$x = {moved}", direct=False)


def relay(p: Params) -> Code:
    """Relay. With equal thresholds it is a plain switch."""
    if "authority" in p:
        return Code(f"$out = $off_value + ($on_value - $off_value) * (1 + {switch(p, '')}) / 2")
    # The nudge narrows or widens the hysteresis, so that a relay's oscillation is made both early and late.
    state = "$on = $in - nudge > $off_threshold if $was else $in + nudge >= $on_threshold"
    return Code(f"{state}\n$out = $on_value if $on else $off_value", "$was = False", "$was = $on")


def friction(p: Params) -> Code:
    """Friction."""
    extra = p.get("static", p["coulomb"]) - p["coulomb"]
    level = f"($coulomb + {extra} * exp(-abs($in) / $stribeck_velocity))"
    return Code(f"$out = {switch(p, 'sign($in)')} * {level} + $viscous * $in")


def discrete_integrator(p: Params) -> Code:
    """DiscreteIntegrator. `share` is how much of the present sample the output holds."""
    share = {"forward": 0, "backward": 1, "trapezoid": 0.5}[p["method"]]
    area = "$gain * $sample_time * $in"
    output = clip(f"$x + {share} * {area}") if share else "$x"
    return Code(f"$out = {output}", "$x = $initial", f"$x = {clip('$x + ' + area)}", direct=share > 0)


def expression(p: Params) -> Code:
    """Expression. The generator's only sliding formula is a sign."""
    if "authority" in p:
        return Code(f"$in = $u\n$out = {switch(p, '')}")
    return Code("$out = " + p["expression"].replace(" > ", " + nudge > ").replace(" < ", " + nudge < "))


def math_function(p: Params) -> Code:
    """MathFunction."""
    special = {"square": "$in * $in", "reciprocal": "1 / $in", "hypot": "hypot($in1, $in2)"}
    special |= {"round": "floor($in + 0.5)", "ceil": "-floor(-$in)"}
    return Code("$out = " + special.get(p["function"], f"{p['function']}($in)"))


def logic(p: Params) -> Code:
    """Logic, with two inputs."""
    plain = {"nand": "and", "nor": "or", "xnor": "xor"}.get(p["operator"], p["operator"])
    test = f"($in1 != 0) {'!=' if plain == 'xor' else plain} ($in2 != 0)"
    return Code(f"$out = float({'' if plain == p['operator'] else 'not '}({test}))")


def lookup(p: Params) -> Code:
    """Lookup1D."""
    if p["interpolation"] == "hold":
        return Code("$out = $values[max(0, bisect($points, $in + nudge) - 1)]")
    return Code("$out = interpolate($points, $values, $in, $extrapolate)")


def interpolate(points: tuple, values: tuple, x: float, extrapolate: bool) -> float:
    """Linear interpolation in a table."""
    i, share = _interval(points, x, extrapolate)
    return values[i] + share * (values[i + 1] - values[i])


def interpolate_rows(
    rows: tuple, columns: tuple, values: tuple, x: float, y: float, extrapolate: bool
) -> float:
    """Linear interpolation along both axes of a table."""
    i, share = _interval(rows, x, extrapolate)
    below, above = (interpolate(columns, values[row], y, extrapolate) for row in (i, i + 1))
    return below + share * (above - below)


def _interval(points: tuple, x: float, extrapolate: bool) -> tuple[int, float]:
    i = bisect.bisect(points, x, 1, len(points) - 1) - 1
    share = (x - points[i]) / (points[i + 1] - points[i])
    return i, share if extrapolate or 0 <= share <= 1 else float(share > 1)


def statistic(stat: str, samples: list[float]) -> float:
    """What a MovingStatistic gives for the samples in its window."""
    count = len(samples)
    mean = sum(samples) / count
    if stat == "std":
        return math.sqrt(sum((x - mean) ** 2 for x in samples) / max(count - 1, 1))
    return {
        "mean": mean,
        "rms": math.sqrt(sum(x * x for x in samples) / count),
        "min": min(samples),
        "max": max(samples),
    }[stat]


def functions(nudge: float) -> dict[str, Any]:
    """The names that the lines may use."""
    names = ("sin", "cos", "tanh", "atan", "sqrt", "log", "exp", "hypot", "ceil", "inf")
    return {name: getattr(math, name) for name in names} | {
        "floor": lambda x: math.floor(x + nudge),
        "mod": lambda x, period: (x + nudge) % period - nudge,
        "atan2": lambda y, x: math.atan2(y + nudge, x),
        "sign": lambda x: (x > 0) - (x < 0),
        "where": lambda test, a, b: a if test else b,
        "bisect": bisect.bisect,
        "interpolate": interpolate,
        "interpolate_rows": interpolate_rows,
        "statistic": statistic,
    }


def _plain(output: str, start: str = "", advance: str = "", direct: bool = True) -> Callable[[Params], Code]:
    return lambda p: Code("$out = " + output, start, advance, direct=direct)


# The lines of these blocks name each element, as `$in__0`. Any other block is repeated for each element.
WHOLE_VECTORS = ("Mux", "Demux", "Selector", "MatrixGain", "StateSpace", "DiscreteStateSpace")

EQUATIONS: dict[str, Callable[[Params], Code]] = {
    "Abs": _plain("abs($in)"),
    "Backlash": _plain(clip("$x", "$in - $width / 2", "$in + $width / 2"), "$x = $initial", "$x = $out"),
    "BandPassEstimator": band_pass_estimator,
    "Butterworth": lambda p: ratio(p, *signal.butter(p["order"], p["cutoff"], p["band"], analog=True)),
    "Chirp": _plain(
        "$amplitude * sin($start_omega * t + ($end_omega - $start_omega) * t * t / (2 * $duration))"
    ),
    "Clock": _plain("t"),
    "Compare": lambda p: Code(
        "$out = (1 + " + switch(p, f"(1 if $in + nudge {p['operator']} $threshold else -1)") + ") / 2"
    ),
    "Constant": _plain("$value"),
    "DeadZone": _plain(f"$in - {clip('$in')}"),
    # A delay's past grows only while it runs, so in a subsystem that holds it delays by the enabled time.
    "Delay": _plain(
        "$past[-$n]", "$n = round($delay / h); $past = [$initial] * $n", "$past.append($in)", False
    ),
    "Demux": lambda p: Code("$out1 = $in__0; $out2 = $in__1"),
    "DiscreteIntegrator": discrete_integrator,
    "DiscreteStateSpace": state_space,
    "DiscreteTransferFunction": lambda p: ratio(p, p["numerator"], p["denominator"]),
    "Expression": expression,
    "FIR": lambda p: ratio(p, p["coefficients"], [1] + [0] * (len(p["coefficients"]) - 1)),
    "FilteredDerivative": lambda p: ratio(p, [1, 0], [p["time_constant"], 1]),
    "Friction": friction,
    "Gain": _plain("$gain * $in"),
    "Integrator": integrator,
    "KalmanFilter": kalman_filter,
    "LQR": lambda p: Code(f"$out = {-riccati_gain(p, p['B'][0][0])} * $in"),
    "Logic": logic,
    "Lookup1D": lookup,
    "Lookup2D": _plain("interpolate_rows($rows, $columns, $values, $row, $column, $extrapolate)"),
    "MathFunction": math_function,
    "MatrixGain": lambda p: Code(
        "\n".join(f"$out__{i} = {dot(row, ['$in__0', '$in__1'])}" for i, row in enumerate(p["gain"]))
    ),
    "MinMax": lambda p: Code(f"$out = {p['function']}($in1, $in2)"),
    "MovingStatistic": _plain(
        "statistic($stat, $past[1 - $window:] + [$in])", "$past = []", "$past.append($in)"
    ),
    "Mux": lambda p: Code("$out__0 = $in1; $out__1 = $in2"),
    "Noise": _plain(
        "$mean + $deviation * $samples[$n]", "$samples = noise($seed, $distribution); $n = 0", "$n += 1"
    ),
    "PID": pid,
    "Product": _plain("$in1 * $in2"),
    "Pulse": _plain(
        "$amplitude if k >= $first and (k - $first) % $every < $high else 0.0",
        "$first = round($delay / h); $every = round($period / h); $high = round($width / h)",
    ),
    "Quantizer": _plain("$interval * floor($in / $interval + 0.5)"),
    "Ramp": _plain("$slope * (t - $start) if t > $start else 0.0"),
    "RateLimiter": rate_limiter,
    "Relay": relay,
    "Saturation": _plain(clip("$in")),
    "SecondOrderIntegrator": second_order_integrator,
    "Selector": lambda p: Code(f"$out = $in__{p['indices'][0]}"),
    "Sign": lambda p: Code("$out = " + switch(p, "sign($in + nudge)")),
    "Sine": lambda p: Code("$out = $offset + $amplitude * sin($omega * t + $phase)"),
    "StateSpace": state_space,
    "Step": _plain("$final if k >= $first else $initial", "$first = round($time / h)"),
    "Sum": lambda p: Code("$out = " + " ".join(f"{sign} $in{i + 1}" for i, sign in enumerate(p["signs"]))),
    "Switch": lambda p: Code(f"$out = $in1 if $control + nudge {p['operator']} $threshold else $in2"),
    "TransferFunction": lambda p: ratio(p, p["numerator"], p["denominator"]),
    "UnitDelay": _plain("$x", "$x = $initial", "$x = $in", False),
    "VariableDelay": _plain(
        "$in if ($n := ceil($delay * (1 + nudge) / h)) == 0 else $past[-$n] if $n <= k else $initial",
        "$past = []",
        "$past.append($in)",
    ),
    "ZeroOrderHold": _plain("$in"),
    "ZeroPole": zero_pole,
}
