"""Values drawn from distributions, by a scrambled Sobol sequence."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from blocksim.errors import InputError, brief, suggest
from blocksim.model.scope import Scope

# The sequence's points are multiples of 2 ** -_BITS. Each is moved to the middle of its step, off zero.
_BITS = 30

# For each name on the command line: its arguments, what they must satisfy, and the distribution.
_KINDS: dict[str, tuple[str, str, Callable[..., Any]]] = {
    "normal": ("mean, deviation", "deviation > 0", lambda stats, mean, size: stats.norm(mean, size)),
    "uniform": ("low, high", "low < high", lambda stats, low, high: stats.uniform(low, high - low)),
    "loguniform": ("low, high", "0 < low < high", lambda stats, low, high: stats.loguniform(low, high)),
    "lognormal": (
        "mu, sigma",
        "sigma > 0",
        lambda stats, mu, sigma: stats.lognorm(sigma, scale=math.exp(mu)),
    ),
    "triangular": (
        "low, mode, high",
        "low <= mode <= high and low < high",
        lambda stats, low, mode, high: stats.triang((mode - low) / (high - low), low, high - low),
    ),
    "truncnormal": (
        "mean, deviation, low, high",
        "deviation > 0 and low < high",
        lambda stats, mean, size, low, high: stats.truncnorm(
            (low - mean) / size, (high - mean) / size, mean, size
        ),
    ),
    "weibull": (
        "shape, scale",
        "shape > 0 and scale > 0",
        lambda stats, shape, scale: stats.weibull_min(shape, scale=scale),
    ),
    "integers": (
        "first, last",
        "first <= last and first == floor(first) and last == floor(last)",
        lambda stats, first, last: stats.randint(int(first), int(last) + 1),
    ),
}
FORMS = [f"{name}({arguments})" for name, (arguments, _, _) in _KINDS.items()]


def parse_distribution(text: str) -> Any:
    """The frozen distribution for a text such as "normal(2, 0.1)", whose arguments may be arithmetic."""
    from scipy import stats

    match = re.fullmatch(r"\s*(\w+)\s*\((.*)\)\s*", text, re.DOTALL)
    if not match:
        raise InputError(f"{brief(text)} is not a distribution. Write one of {', '.join(FORMS)}.")
    if (name := match[1].lower()) not in _KINDS:
        raise InputError(f"'{match[1]}' is not a known distribution. {suggest(name, _KINDS)}")
    arguments, condition, make = _KINDS[name]
    names, values = arguments.split(", "), Scope().number(f"[{match[2]}]")
    if np.shape(values) != (len(names),):
        raise InputError(f"{brief(text)} needs {len(names)} numbers. Write {name}({arguments}).")
    is_finite = np.isfinite(values[: 2 if name == "truncnormal" else None]).all()
    if not (is_finite and Scope(dict(zip(names, values))).number(condition)):
        raise InputError(f"{name}({arguments}) needs finite numbers with {condition}. Correct {brief(text)}.")
    try:
        return make(stats, *values.tolist())
    except OverflowError:
        raise InputError(f"{brief(text)} gives values that are too large. Correct its numbers.") from None


def is_distribution(value: Any) -> bool:
    return hasattr(value, "ppf") or hasattr(value, "icdf")


def description(distribution: Any) -> str:
    """As SciPy would have it written, such as "norm(2, 0.1)"."""
    if not hasattr(distribution, "dist"):
        text = str(distribution)
        return type(distribution).__name__ if " object at " in text else text
    arguments = [*map(str, distribution.args), *(f"{key}={item}" for key, item in distribution.kwds.items())]
    return f"{distribution.dist.name}({', '.join(arguments)})"


def draw(distributions: Mapping[str, Any], samples: int, seed: int) -> dict[str, np.ndarray]:
    """The values for each name. More samples only add to them, and the order of the names does not matter."""
    from scipy.stats import qmc

    names = sorted(distributions)
    sequence = qmc.Sobol(len(names), bits=_BITS, seed=seed)
    shares = sequence.random_base2((samples - 1).bit_length())[:samples] + 2.0 ** -(_BITS + 1)
    return {name: _values(name, each, shares[:, names.index(name)]) for name, each in distributions.items()}


def _values(name: str, distribution: Any, shares: np.ndarray) -> np.ndarray:
    try:
        with np.errstate(all="ignore"):
            values = np.array((getattr(distribution, "ppf", None) or distribution.icdf)(shares), dtype=float)
        if values.shape == shares.shape and np.isfinite(values).all():
            return values
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"the distribution for '{name}' does not give one finite number for each sample. "
        "Give a frozen one with valid arguments, such as scipy.stats.norm(2, 0.1)."
    )
