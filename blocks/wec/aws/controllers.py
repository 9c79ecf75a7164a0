"""The two combined controllers of the AWS thesis. They work on any linear plant with one take-off or more."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from blocksim.model.block import AlgorithmContext, Icon
from blocksim.model.parameters import Choice, Integer, Number, Vector

from ...control.predictive.mpc import TrackingMPC, net_power_cost
from ...control.predictive.planning import Planner
from ...control.predictive.prediction import Prediction
from ...control.predictive.qp import QuadraticProgram


class _TrackingWithLosses(TrackingMPC):
    family = "Wave control"
    units = {"preview": "N", "reference": "m/s", "out": "N"}
    track = Choice("rate", "The velocity follows the reference", ("rate",))
    input_loss = Vector(0, "Power lost for each squared unit of force", unit="W/N²", minimum=0)


class SwitchingMPC(_TrackingWithLosses):
    """Tracks a velocity reference, but hands over to a short energy MPC while the stroke nears its limit.

    It switches when the tracking plan passes `switch_at`. It switches back after `dwell`, once some part
    of the energy plan lies within `return_at`; the velocity's error then fades from the reference in 1 s.
    The ports are those of TrackingMPC, and `statistics` counts the `switches`.
    """

    switch_at = Number(4, "Planned stroke that calls in the energy MPC", unit="m", above=0)
    return_at = Number(2, "Planned stroke within which tracking may resume", unit="m", above=0)
    dwell = Number(2, "Shortest time under the energy MPC", unit="s", minimum=0)
    energy_steps = Integer(10, "Horizon of the energy MPC, at most `steps`", minimum=1)
    energy_output_limit = Number(3.5, "Soft limit on the stroke in the energy MPC", unit="m", above=0)
    energy_penalty = Number(4e6, "The energy MPC's cost of the squared excess", unit="W/m²", above=0)

    def policy(
        self, prediction: Prediction, run: AlgorithmContext
    ) -> tuple[Callable[..., np.ndarray | None], Planner]:
        _, tracker = super().policy(prediction, run)
        short = Prediction(self.plant, self.sample_time, min(self.energy_steps, self.steps))
        stroke = np.array([[-1, 1]]) * self.energy_output_limit
        limits = self.limits._replace(output=stroke, penalty=self.energy_penalty)
        guard = Planner(short, net_power_cost(short, self.input_loss, 0), limits, self.qp_solver)
        ahead = self.sample_time * np.arange(self.steps + 1)
        since, is_guarding, error = -math.inf, False, np.zeros(len(self.plant.C))
        run.statistics["switches"] = 0

        def plan(t: float, known: np.ndarray) -> np.ndarray | None:
            nonlocal since, is_guarding, error
            state, last, preview, reference = prediction.unpack(known)
            near = short.pack(state, last, preview)
            if is_guarding:
                inputs = guard.plan(near)
                if (
                    inputs is None
                    or t - since < self.dwell
                    or min(abs(short.outputs.at(near, inputs))) > self.return_at
                ):
                    return inputs
                since, is_guarding = t, False
                error = self.plant.C @ self.plant.A @ state - reference[: len(error)]
            known = prediction.pack(
                state, last, preview, reference + np.outer(np.exp(since - t - ahead), error).ravel()
            )
            inputs = tracker.plan(known)
            if inputs is not None and np.abs(prediction.outputs.at(known, inputs)).max() <= self.switch_at:
                return inputs
            since, is_guarding = t, True
            run.statistics["switches"] += 1
            return guard.plan(near)

        return plan, guard

    def icon(self) -> Icon:
        return Icon(text="switching\nMPC")


class TwoStepMPC(_TrackingWithLosses):
    """Plans by tracking, and then takes one bounded step up the slope of the net energy.

    The step is a linear program in the changes of force and velocity. The ports are those of TrackingMPC.
    """

    speed_loss = Vector(0, "Power lost for each unit of speed", unit="N", minimum=0)
    force_change = Number(1e4, "Largest change of force in the second step", unit="N", above=0)
    velocity_change = Number(0.5, "Largest change of velocity in the second step", unit="m/s", above=0)

    def policy(
        self, prediction: Prediction, run: AlgorithmContext
    ) -> tuple[Callable[..., np.ndarray | None], Planner]:
        _, tracker = super().policy(prediction, run)
        cost, rates = net_power_cost(prediction, self.input_loss, 0), prediction.rates
        speed_loss = prediction.each_step(self.speed_loss, rates)
        lower, upper = (prediction.each_step(side, prediction.inputs) for side in self.limits.input.T)
        # A linear program suits an active-set method, which needs only a trace of curvature.
        rows = rates.inputs * self.force_change / self.velocity_change
        program = QuadraticProgram(1e-3 * np.eye(len(lower)), rows, len(lower), "daqp")
        ones = np.ones(len(rows))

        def plan(t: float, known: np.ndarray) -> Any:
            inputs = tracker.plan(known)
            if inputs is None:
                return None
            inputs = np.clip(inputs, lower, upper)
            slope = (
                cost.H @ inputs
                + cost.F @ known
                + (speed_loss * np.sign(rates.at(known, inputs))) @ rates.inputs
            )
            down, up = (np.clip((side - inputs) / self.force_change, -1, 1) for side in (lower, upper))
            change = program.solve(slope / (np.abs(slope).max() or 1), np.r_[down, -ones], np.r_[up, ones])
            return None if change is None else inputs + self.force_change * change

        return plan, tracker

    def icon(self) -> Icon:
        return Icon(text="two-step\nMPC")
