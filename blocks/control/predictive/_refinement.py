"""Chooses how finely a nonlinear MPC integrates its model, by checking each plan with half the step."""

from __future__ import annotations

import casadi as ca
import numpy as np

from blocksim.studies.optimal.plants import Plant

from ._shooting import Shooter
from ._stages import Stages
from ._trajectory import Situation, Trajectory
from .qp import SolveLog

# A sample's error may be this share of the range of each state, and of the cost. Feedback corrects the rest.
_TOLERANCE = 5e-3
# A range below this share of a value's size may be rounding error, and is raised to that.
_ROUNDING = 1e-6
# The Runge-Kutta method is stable while the step times the fastest eigenvalue is below about 2.8.
_STABLE_STEP = 2.5
# These bound the time and the memory of one simulation of the horizon.
_MOST_ROWS, _MOST_VALUES = 10_000, 20_000_000
# A real-time iteration moves the plan so little that only one in this many plans is checked.
_CHECKED_EVERY = 10


class Refiner:
    """Plans with `shooter`, and doubles the substeps until the plan's prediction passes the check.

    `substeps` is the present number in a sample. It never falls.
    """

    def __init__(
        self, plant: Plant, shooter: Shooter, step: float, steps: int, substeps: int, log: SolveLog
    ) -> None:
        self._shooter, self._log, self._step, self._steps = shooter, log, step, steps
        self._code = Stages(plant, substeps)
        self._most_splits = min(_MOST_ROWS, _MOST_VALUES // self._code.row_size) // steps
        arguments = plant.function.sx_in()
        self._jacobian = ca.Function(
            "jacobian", arguments, [ca.jacobian(plant.function(*arguments)[0], arguments[0])]
        )
        self._ranges = np.zeros(len(plant.states) + 1)
        self._plans = 0
        self._split(1)

    @property
    def substeps(self) -> int:
        return self._code.substeps * self._coarse.splits

    def _split(self, splits: int) -> None:
        self._coarse, self._fine = (
            Trajectory(self._code, self._step, self._steps, each) for each in (splits, 2 * splits)
        )

    def plan(self, situation: Situation, iterations: int) -> np.ndarray | None:
        """The controls of all steps, end to end, or None if the optimiser fails."""
        shooter = self._shooter
        is_checked = not shooter.real_time or self._plans % _CHECKED_EVERY == 0
        self._plans += 1
        with np.errstate(all="ignore"):
            while True:
                found = shooter.plan(self._coarse, situation, iterations)
                if found is not None and not is_checked:
                    return found
                error = None if found is None else self._error(situation)
                is_coarse = self._is_unstable(situation) if error is None else not error <= _TOLERANCE
                if not is_coarse or self._fine.splits > self._most_splits:
                    break
                self._split(self._fine.splits)
                shooter.take_back()
        if is_coarse:
            cause = f"the model is too fast for {self.substeps} substeps; leave out its fastest modes"
            shooter.status = cause
            self._log.note_inexact(cause)
        elif shooter.shortfall:
            self._log.note_inexact(shooter.shortfall)
        return found

    def _error(self, situation: Situation) -> float:
        """The largest change in a sample when its steps are halved, as a share of the range so far."""
        coarse = self._coarse
        self._fine.start(situation)
        values, better = np.column_stack([coarse.next_states, coarse.costs]), self._fine.repeat(coarse)
        sizes = np.abs(better).max(axis=0)
        # The states' rounding errors mix, but the cost is a thing apart.
        sizes[:-1] = np.maximum(sizes[:-1], _ROUNDING * sizes[:-1].max(initial=0))
        ranges = np.ptp(np.vstack([np.r_[situation.state, 0], better]), axis=0)
        ranges = np.max([ranges, _ROUNDING * sizes, self._ranges], axis=0)
        error = (np.abs(values - better) / np.where(ranges > 0, ranges, 1)).max()
        if error <= _TOLERANCE:
            self._ranges = ranges
        return error

    def _is_unstable(self, situation: Situation) -> bool:
        """Whether the substeps are too long for the model's fastest mode at the present state."""
        coarse = self._coarse
        given = situation.given(1)[0, : self._jacobian.numel_in(2)]
        slopes = np.array(
            self._jacobian(situation.state, self._shooter.first_control, given, coarse.widths[0])
        )
        if not np.isfinite(slopes).all():
            return False
        return np.abs(np.linalg.eigvals(slopes)).max(initial=0) * self._step > _STABLE_STEP * self.substeps
