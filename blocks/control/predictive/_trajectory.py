"""A plant's motion under a plan, sample by sample, and the check of its integration by step doubling."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ._stages import Stages


class Situation(NamedTuple):
    """What a plan starts from.

    `given(splits)` gives the plant's time-varying inputs, with a row for each part of each sample. `weights`
    are those of the samples' costs. Each of `deviations` is the same situation with one uncertain quantity
    moved by its spread. `reserve` has two rows: how far each planned value keeps from its lower limit,
    and from its upper one.
    """

    state: np.ndarray
    given: Callable[[int], np.ndarray]
    weights: np.ndarray
    deviations: Sequence[Situation] = ()
    reserve: np.ndarray | None = None


class Feedback(NamedTuple):
    """Adds gains[k] @ (x - states[k]) to the control of sample k, within the rows of `limits`."""

    gains: np.ndarray
    states: np.ndarray
    limits: np.ndarray


class Trajectory:
    """The horizon's `steps` samples, each of which is `splits` rows of Stages.

    More splits refine the integration without compiling again. The limited outputs are taken at the same
    times whatever their number, so the problem stays the same.
    """

    def __init__(self, code: Stages, step: float, steps: int, splits: int) -> None:
        self.splits, self._steps, self._substeps = splits, steps, code.substeps
        self._stages = stages = code.over(step / splits, steps * splits)
        self._ends = slice(splits - 1, None, splits)
        self._samples = [slice(k * splits, (k + 1) * splits) for k in range(steps)]
        # These are views with a row for each sample, apart from `widths`, whose rows are all alike.
        self.states, self.controls = stages["x"][::splits], stages["u"][::splits]
        self.next_states, self.gaps = stages["next"][self._ends], stages["gaps"][self._ends]
        self.widths = stages["widths"]

    def start(self, situation: Situation) -> None:
        stages, splits = self._stages, self.splits
        stages["x"][0], stages["given"][:] = situation.state, situation.given(splits)
        stages["weight"][:, 0] = np.repeat(situation.weights / splits, splits)

    def simulate(self, plan: np.ndarray, feedback: Feedback | None = None) -> None:
        """Follows the controls of all samples, end to end. `controls` then has those that were applied."""
        stages, controls = self._stages, plan.reshape(self._steps, -1)
        if feedback is None:
            stages["u"][:] = np.repeat(controls, self.splits, axis=0)
            stages.simulate()
            return
        lower, upper = feedback.limits.T
        for rows, control, gain, wanted, x in zip(self._samples, controls, *feedback[:2], self.states):
            stages["u"][rows] = np.minimum(np.maximum(control + gain @ (x - wanted), lower), upper)
            stages.simulate(rows)

    def spreads(self, situation: Situation, samples: int) -> np.ndarray:
        """How far the situation's deviations move the limited outputs, under the latest controls.

        They are taken to be independent of each other. The result has a row for each substep of the first
        `samples` samples. The motion must be simulated again afterwards.
        """
        count, stages = samples * self._substeps, self._stages
        nominal = self.outputs.reshape(self._steps * self._substeps, -1)[:count].copy()
        squares = np.zeros(nominal.shape)
        for deviation in situation.deviations:
            self.start(deviation)
            stages.simulate(slice(samples * self.splits))
            squares += (self.outputs[: nominal.size].reshape(nominal.shape) - nominal) ** 2
        self.start(situation)
        return np.sqrt(squares)

    @property
    def costs(self) -> np.ndarray:
        """Each sample's weighted mean cost."""
        return self._stages["cost"].reshape(self._steps, -1).sum(axis=1)

    @property
    def outputs(self) -> np.ndarray:
        """The limited outputs, end to end."""
        return self._by_substep(self._stages["y"])[:, self._ends].ravel()

    def _by_substep(self, rows: np.ndarray) -> np.ndarray:
        channels = rows.shape[1] // self._substeps
        return rows.reshape(self._steps, self.splits * self._substeps, channels, *rows.shape[2:])

    def derivatives(
        self, multipliers: np.ndarray, costates: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The Jacobian of [next x, cost, y] and the Lagrangian's Hessian, by each sample's [x, u].

        `multipliers` are those of the limited outputs. `costates`, at each sample's end, take the place of
        those that the adjoint pass would carry there.
        """
        stages, steps = self._stages, self._steps
        spread = self._by_substep(np.zeros(stages["multipliers"].shape))
        spread[:, self._ends] = multipliers.reshape(spread[:, self._ends].shape)
        stages["multipliers"][:] = spread.reshape(stages["multipliers"].shape)
        if costates is None:
            stages.sweep_back()
        else:
            for rows, costate in zip(self._samples, costates):
                stages["costate"][rows.stop - 1] = costate
                stages.sweep_back(rows)
        slopes, curvatures = stages.derivatives()
        if self.splits == 1:
            return slopes, curvatures
        n, size = self.states.shape[1], slopes.shape[-1]
        slopes, curvatures = (each.reshape(steps, self.splits, -1, size) for each in (slopes, curvatures))
        chain = np.tile(np.eye(size), (steps, self.splits, 1, 1))
        for part in range(1, self.splits):
            chain[:, part, :n] = slopes[:, part - 1, :n] @ chain[:, part - 1]
        slopes = slopes @ chain
        limited = self._by_substep(np.concatenate(slopes[:, :, n + 1 :]))[:, self._ends]
        parts = (
            slopes[:, -1, :n],
            slopes[:, :, n : n + 1].sum(axis=1),
            limited.reshape(steps, limited[0].size // size, size),
        )
        return np.concatenate(parts, axis=1), (chain.swapaxes(2, 3) @ curvatures @ chain).sum(axis=1)

    def repeat(self, other: Trajectory) -> np.ndarray:
        """Each sample's next state and cost, when it is integrated anew from its start in `other`.

        The samples do not feed each other, so an unstable plant does not magnify the difference.
        """
        self.widths[:] = other.widths[0]
        return np.column_stack([self.simulate_apart(other.states, other.controls), self.costs])

    def simulate_apart(self, states: np.ndarray, controls: np.ndarray) -> np.ndarray:
        """Integrates each sample from a state of its own, and returns the states at the samples' ends."""
        self._stages["u"][:], self.states[:] = np.repeat(controls, self.splits, axis=0), states
        # A sample's end overwrites the next one's start, so the last sample goes first.
        for rows in reversed(self._samples):
            self._stages.simulate(rows)
        ends = self.next_states.copy()
        self.states[:] = states
        return ends
