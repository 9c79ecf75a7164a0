"""The two combined controllers of the AWS thesis. They work on any linear plant with one take-off or more."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from blocksim.model.block import AlgorithmContext, Icon
from blocksim.model.parameters import Choice, Integer, Number, Vector

from ...control.predictive.costs import Cost
from ...control.predictive.mpc import TrackingMPC, net_power_cost
from ...control.predictive.planning import Planner
from ...control.predictive.prediction import Prediction
from ...control.predictive.qp import QuadraticProgram, SolveLog

# The QP solver takes a linear program if it has a trace of curvature, beside slopes of up to 1.
_LP_CURVATURE = 1e-3
# A plant whose free motion grows by more than this factor over the horizon needs a pre-stabilised prediction.
_MOST_GROWTH = 100


class _TrackingWithLosses(TrackingMPC):
    family = "Wave control"
    units = {"preview": "N", "reference": "m/s", "out": "N"}
    track = Choice("rate", "The velocity follows the reference", ("rate",))
    input_loss = Vector(0, "Power lost for each squared unit of force", unit="W/N²", minimum=0)

    def _net_power(self, prediction: Prediction) -> Cost:
        return net_power_cost(prediction, self.input_loss, 0)


class SwitchingMPC(_TrackingWithLosses):
    """Tracks a velocity reference, but hands over to a short energy MPC while the stroke nears its limit.

    It switches when the stroke in the tracking plan passes `switch_at`. It switches back after `dwell`, once
    some part of the energy plan lies within `return_at`. To avoid a jolt, the reference then starts from the
    present velocity, and returns to the given one with a time constant of 1 s.

    `state` is the plant's state, `preview` the excitation in N, and `reference` the velocity in m/s, as for a
    TrackingMPC. The output is the force in N. The run's statistics count the `switches`.
    """

    switch_at = Number(4, "Planned stroke that calls in the energy MPC", unit="m", above=0)
    return_at = Number(2, "Planned stroke within which tracking may resume", unit="m", above=0)
    dwell = Number(2, "Shortest time under the energy MPC", unit="s", minimum=0)
    energy_steps = Integer(10, "Horizon of the energy MPC, at most `steps`", minimum=1)
    energy_output_limit = Number(3.5, "Soft limit on the stroke in the energy MPC", unit="m", above=0)
    energy_penalty = Number(4e6, "The energy MPC's cost of the squared excess", unit="W/m²", above=0)

    def policy(
        self, prediction: Prediction, run: AlgorithmContext, log: SolveLog
    ) -> tuple[Callable[..., np.ndarray | None], Planner]:
        _, tracker = super().policy(prediction, run, log)
        short = Prediction(self.plant, self.sample_time, min(self.energy_steps, self.steps))
        stroke = np.array([[-1, 1]]) * self.energy_output_limit
        limits = self.limits._replace(output=stroke, penalty=self.energy_penalty)
        energy_planner = Planner(short, self._net_power, limits, self.qp_solver, log)
        ahead = self.sample_time * np.arange(self.steps + 1)
        switched_at, in_energy_mode, error = -math.inf, False, np.zeros(len(self.plant.C))
        run.statistics["switches"] = 0

        def plan(t: float, known: np.ndarray) -> np.ndarray | None:
            nonlocal switched_at, in_energy_mode, error
            state, last, preview, reference = prediction.unpack(known)
            short_known = short.pack(state, last, preview)
            if in_energy_mode:
                inputs = energy_planner.plan(short_known)
                if (
                    inputs is None
                    or t - switched_at < self.dwell
                    or min(abs(energy_planner.outputs(short_known))) > self.return_at
                ):
                    return inputs
                switched_at, in_energy_mode = t, False
                error = self.plant.C @ self.plant.A @ state - reference[: len(error)]
            known = prediction.pack(
                state, last, preview, reference + np.outer(np.exp(switched_at - t - ahead), error).ravel()
            )
            inputs = tracker.plan(known)
            if inputs is not None and np.abs(tracker.outputs(known)).max() <= self.switch_at:
                return inputs
            switched_at, in_energy_mode = t, True
            run.statistics["switches"] += 1
            return energy_planner.plan(short_known)

        return plan, energy_planner

    def icon(self) -> Icon:
        return Icon(text="switching\nMPC")


class TwoStepMPC(_TrackingWithLosses):
    """Plans to track a velocity reference, and then changes the plan a little to gain net energy.

    The second step is a linear program: it follows the gradient of the net energy as far as `force_change`
    and `velocity_change` allow.

    `state` is the plant's state, `preview` the excitation in N, and `reference` the velocity in m/s, as for a
    TrackingMPC. The output is the force in N.
    """

    speed_loss = Vector(0, "Power lost for each unit of speed", unit="N", minimum=0)
    force_change = Number(1e4, "Largest change of force in the second step", unit="N", above=0)
    velocity_change = Number(0.5, "Largest change of velocity in the second step", unit="m/s", above=0)

    def policy(
        self, prediction: Prediction, run: AlgorithmContext, log: SolveLog
    ) -> tuple[Callable[..., np.ndarray | None], Planner]:
        _, tracker = super().policy(prediction, run, log)
        growth = np.linalg.eigvals(self.plant.A).real.max() * self.sample_time * self.steps
        is_unstable = growth > math.log(_MOST_GROWTH)
        model = tracker.prediction if is_unstable else prediction
        cost, rates = self._net_power(model), model.rates
        speed_loss = model.each_step(self.speed_loss, rates)
        lower, upper = (model.each_step(side, model.inputs) for side in self.limits.input.T)
        # The rows are the changes of force and of velocity, as shares of their limits. The variables are the
        # changes of force, or for an unstable plant an orthonormal basis of all the rows.
        rows = np.vstack([model.inputs.inputs / self.force_change, rates.inputs / self.velocity_change])
        count, ones = len(lower), np.ones(len(rates.known))
        basis = np.linalg.inv(np.linalg.qr(rows, "r")) if is_unstable else self.force_change * np.eye(count)
        bounded = 0 if is_unstable else count
        program = QuadraticProgram(_LP_CURVATURE * np.eye(count), rows[bounded:] @ basis, bounded, "daqp")

        def plan(t: float, known: np.ndarray) -> Any:
            inputs = tracker.plan(known)
            if inputs is None:
                return None
            inputs = np.clip(inputs, lower, upper)
            moves = tracker.moves(known) if is_unstable else inputs
            slope = (
                cost.H @ moves
                + cost.F @ known
                + (speed_loss * np.sign(rates.at(known, moves))) @ rates.inputs
            )
            slope = slope @ basis
            down, up = (np.clip((side - inputs) / self.force_change, -1, 1) for side in (lower, upper))
            change = program.solve(slope / (np.abs(slope).max() or 1), np.r_[down, -ones], np.r_[up, ones])
            if change is None:
                log.note_inexact(f"the second step was left out: {program.status}")
                return inputs
            return inputs + model.inputs.inputs @ (basis @ change)

        return plan, tracker

    def icon(self) -> Icon:
        return Icon(text="two-step\nMPC")
