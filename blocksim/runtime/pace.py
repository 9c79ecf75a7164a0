"""Notices a run that crawls: it advises on a stiff one, and ends one that could never finish."""

from __future__ import annotations

import numpy as np

from blocksim.errors import SimulationError

from .machine import Machine
from .methods import METHODS

STIFF_ADVICE = 'The "stiff" method would help (--set solver.method=stiff).'
# Steps still to go that make a run hopeless, and steps to take before saying so.
# Where there is a better method, a twentieth of that is enough.
_COMPILED, _CALLED_BACK = (2e9, 1e6), (2e7, 2e4)


class Pace:
    """It is asked whenever the count of steps has doubled, so its verdict does not depend on the clock."""

    def __init__(self, machine: Machine) -> None:
        self._machine = machine
        self._time, self._steps, self._stride = 0.0, 0, 0.0
        machine.run["checkpoint"] = 5000

    def check(self) -> None:
        machine, run = self._machine, self._machine.run
        now, steps, solver = float(run["t"]), int(run["steps"]), machine.equations.solver
        stride = (now - self._time) / (steps - self._steps)
        is_gaining = stride > 1.5 * self._stride
        self._time, self._steps, self._stride, run["checkpoint"] = now, steps, stride, 2 * steps
        remaining = (solver.stop_time - now) / max(stride, 1e-300)
        if solver.is_fixed_step or run["h"] > 20 * stride or steps + remaining < 1e5:
            return
        calls_back = any(callback.is_pure for callback in machine.callbacks.values())
        most, patience = _CALLED_BACK if calls_back else _COMPILED
        is_stiff = _is_stiff(machine)
        is_hopeless = remaining > most / (20 if is_stiff else 1) and steps >= patience and not is_gaining
        if is_stiff:
            advice = f"the system is stiff, which holds the steps to {stride:.2g} s. {STIFF_ADVICE}"
            if is_hopeless:
                raise SimulationError(f"at t = {now:.9g} s, {advice}")
            machine.diagnostics.warn(None, advice, "stiff")
        elif is_hopeless and machine.x.size:
            raise SimulationError(
                f"at t = {now:.9g} s, its state holds the steps to {stride:.2g} s, so {remaining:.1g} more "
                "would be needed. Look for a switch that chatters in Python code, loosen the tolerances, or "
                "take a fixed step.",
                block=machine.program.dynamics.state_names[min(run["culprit"], machine.x.size - 1)],
            )


def stiffness_warning(machine: Machine) -> str | None:
    """The run's warning that the system is stiff, or None if it has given none."""
    return machine.diagnostics.warnings.get((None, "stiff"))


def _is_stiff(machine: Machine) -> bool:
    """Whether stability, not accuracy, sets the step. Power iteration finds the fastest mode."""
    limit = METHODS[machine.equations.solver.method].stable_to
    if not np.isfinite(limit) or not machine.x.size:
        return False
    x, rate = machine.x.copy(), machine.call("derivative")
    scale = 1e-7 * (np.abs(x) + 1e-3 * np.abs(x).max() + 1e-30)
    direction = np.random.default_rng(0).standard_normal(x.size)
    growth = []
    with np.errstate(all="ignore"):
        for _ in range(30):
            direction /= np.linalg.norm(direction)
            direction = (machine.call("derivative", x=x + scale * direction) - rate) / scale
            growth.append(np.linalg.norm(direction))
        return bool(machine.run["h"] * np.exp(np.mean(np.log(growth[10:]))) > 0.5 * limit)
