"""Integrators and delays."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from blocksim.model.block import Block, Check, Icon
from blocksim.model.declared import derived
from blocksim.model.edges import UNSEEN, detect_edge
from blocksim.model.parameters import Choice, Integer, Number, Vector

from ._common.realisations import Realisation, from_polynomials
from ._common.shared import clipped, limit, parts, refuse_crossed, widened


class _Continuous(Block):
    family = "Continuous"


def _is_stopped(value: Any, push: Any, lower: Any, upper: Any) -> Any:
    at_lower = 0.0 if lower is None else (value <= lower) & (push <= 0)
    at_upper = 0.0 if upper is None else (value >= upper) & (push >= 0)
    return np.logical_or(at_lower, at_upper)


class Integrator(_Continuous):
    """y' = u. At a limit it stops, and does not wind up.

    With a `reset`, an edge of the port `reset` sets y to the port `reset_value`. Both are read just before
    the jump, so either may depend on y. Reaching zero is an edge, and so is leaving it.
    """

    initial = Vector(0, "Value at t = 0", tunable=True)
    lower = limit(None, "Lower")
    upper = limit(None, "Upper")
    reset = Choice("none", "The edge that resets it", ("none", "rising", "falling", "either"))
    atol = Vector(None, "Absolute tolerance of y; unset takes the solver's", minimum=0)

    @property
    def input_ports(self) -> Sequence[str]:
        return ("in",) if self.reset == "none" else ("in", "reset", "reset_value")

    def validate(self) -> None:
        refuse_crossed(self.lower, self.upper)

    @derived("atol")
    def _atols(self) -> tuple[np.ndarray, ...]:
        return () if self.atol is None else (self.atol,)

    def initial_state(self, u: Any) -> Any:
        value = widened(self.initial, *([u] if self.reset == "none" else u), self.lower, self.upper)
        for atol in self._atols:
            self.context.set_atol(np.broadcast_to(atol, value.size))
        return value if self.reset == "none" else [value, np.full(value.size, UNSEEN)]

    def output(self, t: Any, x: Any, u: Any) -> Any:
        return clipped(x if self.reset == "none" else parts(x, 2)[0], self.lower, self.upper)

    def derivative(self, t: Any, x: Any, u: Any) -> Any:
        value, rate = (x, u) if self.reset == "none" else (parts(x, 2)[0], u[0])
        if self.lower is not None or self.upper is not None:
            rate = np.where(_is_stopped(value, rate, self.lower, self.upper), 0.0, rate)
        rate = rate if np.size(rate) == np.size(value) else widened(rate, value)
        return rate if self.reset == "none" else [rate, np.zeros(value.size)]

    def jump(self, t: Any, x: Any, u: Any) -> Any:
        if self.reset == "none":
            return clipped(x, self.lower, self.upper)
        value, level = parts(x, 2)
        edge, level = detect_edge(self.reset, level, u.reset)
        return [clipped(np.where(edge, u.reset_value, value), self.lower, self.upper), level]

    def icon(self) -> Icon:
        return Icon(fraction=("1", "s"))


class SecondOrderIntegrator(_Continuous):
    """position'' = u, between hard stops.

    At a stop the velocity is reversed and scaled by `restitution`. A rebound slower than `rest_speed` ends in
    rest, until u pulls away from the stop.
    """

    output_ports = ("position", "velocity")
    initial_position = Vector(0, "Position at t = 0", tunable=True)
    initial_velocity = Vector(0, "Velocity at t = 0", tunable=True)
    lower = limit(None, "Lower")
    upper = limit(None, "Upper")
    restitution = Number(0, "Speed after an impact over speed before", minimum=0, maximum=1, tunable=True)
    rest_speed = Number(1e-3, "Slowest rebound", above=0, tunable=True)

    def validate(self) -> None:
        refuse_crossed(self.lower, self.upper)

    def initial_state(self, u: Any) -> Any:
        position = widened(self.initial_position, self.initial_velocity, u, self.lower, self.upper)
        return [position, widened(self.initial_velocity, position)]

    def output(self, t: Any, x: Any, u: Any) -> Any:
        position, velocity = parts(x, 2)
        return clipped(position, self.lower, self.upper), velocity

    def derivative(self, t: Any, x: Any, u: Any) -> Any:
        position, velocity = parts(x, 2)
        rests = np.where(_is_stopped(position, u, self.lower, self.upper), velocity == 0, 0.0)
        return [velocity, np.where(rests, 0.0, u)]

    def jump(self, t: Any, x: Any, u: Any) -> Any:
        position, velocity = parts(x, 2)
        rebound = -self.restitution * velocity
        rebound = np.where(np.abs(rebound) < self.rest_speed, 0.0, rebound)
        strikes = _is_stopped(position, velocity, self.lower, self.upper)
        return [clipped(position, self.lower, self.upper), np.where(strikes, rebound, velocity)]

    def icon(self) -> Icon:
        return Icon(fraction=("1", "s²"))


class Delay(_Continuous):
    """y(t) = u(t - delay), and `initial` until then. The delay may be shorter than the solver's step.

    A linear model or an optimum uses a Padé approximation in its place.
    """

    delay = Number(1, "The time lag", unit="s", minimum=0)
    initial = Vector(0, "Output before the first input arrives", tunable=True)
    pade_order = Integer(3, "Order of the approximation in linear models", minimum=0, maximum=12)

    @derived("delay")
    def _lags(self) -> tuple[list[float], ...]:
        """Empty for a delay of zero, which feeds through."""
        return ([self.delay],) if self.delay else ()

    @functools.cached_property
    def _pade(self) -> Realisation | None:
        if not self._lags:
            return Realisation(from_polynomials(np.ones(1), np.ones(1)))
        if not self.context.analysing:
            return None
        order = self.pade_order
        self.context.warn(
            f"the delay is replaced by a Padé approximation of order {order}.", approximation=True
        )
        powers = np.arange(order, -1, -1)
        below = np.array([math.comb(order, k) / math.perm(2 * order, k) for k in powers]) * self.delay**powers
        return Realisation(from_polynomials(below * (-1.0) ** powers, below))

    def initial_state(self, u: Any) -> Any:
        return self._pade.rest(u) if self._pade else ()

    def output(self, t: Any, x: Any, u: Any) -> Any:
        if self._pade:
            return self._pade.output(x, u)
        lag = self._lags[0][0]
        return self.context.delayed(u, lag, self.initial, lag)

    def derivative(self, t: Any, x: Any, u: Any) -> Any:
        return self._pade.advance(x, u) if self._pade else None

    def icon(self) -> Icon:
        return Icon(text=f"delay\n{self.delay:.4g} s")


class VariableDelay(_Continuous):
    """y(t) = u(t - delay(t)), with the delay from a port, clipped to 0 and `max_delay` with a warning."""

    input_ports = ("in", "delay")
    units = {"delay": "s"}
    max_delay = Number(10, "How much of the past is kept", unit="s", above=0)
    initial = Vector(0, "The input before t = 0", tunable=True)

    def output(self, t: Any, x: Any, u: Any) -> Any:
        return self.context.delayed(u[0], np.clip(u.delay, 0, self.max_delay), self.initial, self.max_delay)

    def checks(self, t: Any, x: Any, u: Any) -> Iterable[Check]:
        message = f"the delay left the range 0 to {self.max_delay:g} s, and was clipped. See max_delay."
        return [Check((u.delay < 0) | (u.delay > self.max_delay), "warn", message)]

    def icon(self) -> Icon:
        return Icon(text="u(t − τ)")
