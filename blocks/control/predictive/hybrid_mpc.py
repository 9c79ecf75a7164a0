"""Model predictive control of a take-off that can only damp."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from blocksim.errors import InputError
from blocksim.model.block import AlgorithmContext, Icon
from blocksim.model.parameters import Choice, Number

from .costs import supplied_power
from .mpc import EnergyMPC
from .planning import Limits, PlanFollower
from .prediction import Prediction
from .qp import SolveLog
from .semi_active import SemiActivePlanner

# The time of branch and bound can double with each binary variable.
_MOST_BINARIES = 40


class HybridMPC(EnergyMPC):
    """Chooses a damping for each step, to take the most energy out of a linear plant.

    `state` is the plant's state, and `preview` is the disturbing force in N. The output is the damping in N
    s/m. Multiply it by minus the stroke's velocity to get the force, whose absorbed power is then never
    negative.

    It plans held forces u = -damping * (y[k+1] - y[k]) / sample_time within `input_limit`. That is a
    mixed-integer QP, with a binary variable for the sign of the velocity in each step.
    """

    units = {"preview": "N", "out": "N s/m"}
    min_damping = Number(0, "Least damping of the take-off", unit="N s/m", minimum=0)
    max_damping = Number(1e5, "Largest damping of the take-off", unit="N s/m", above=0)
    method = Choice(
        "fast", "A search over signs, or the exact optimum for a short horizon", ("fast", "exact")
    )
    input_rate_limit = input_loss = speed_loss = efficiency = qp_solver = None  # type: ignore[assignment]

    def validate(self) -> None:
        super().validate()
        if self.min_damping >= self.max_damping:
            raise InputError("it is not below max_damping. Make it smaller.", parameter="min_damping")

    def output_widths(self, inputs: Mapping[str, int]) -> Mapping[str, int]:
        widths = super().output_widths(inputs)
        if self.method == "exact" and self.steps * widths["out"] > _MOST_BINARIES:
            raise InputError(
                f"the exact method's time grows exponentially, so it takes {_MOST_BINARIES} steps at most, "
                "counted over all take-offs. Take fewer, or the fast method.",
                parameter="steps",
            )
        return widths

    def start(self, run: AlgorithmContext) -> Callable[[float, Any], Any]:
        prediction, channels = Prediction(self.plant, self.sample_time, self.steps), self.plant.B.shape[1]
        dampings = np.array([[self.min_damping, self.max_damping]])
        planner = SemiActivePlanner(prediction, supplied_power(prediction), self.limits, dampings)
        solve = planner.exact if self.method == "exact" else planner.fast
        follower = PlanFollower(Limits(dampings), channels, self.sample_time)
        log = SolveLog(run, "The last good plan was followed instead, and then the least damping.")
        nothing = np.zeros(0)

        def plan(known: np.ndarray) -> np.ndarray | None:
            forces = solve(known)
            if planner.is_cut_short:
                log.note_inexact("the search over signs was cut short")
            return None if forces is None else planner.dampings(known, forces)

        def step(t: float, u: Any) -> np.ndarray:
            state, preview = u if "preview" in self.input_ports else (u, nothing)
            known = prediction.pack(state, np.zeros(channels), preview)
            return follower.next(log.timed(t, lambda: plan(known), lambda: planner.status))

        return step

    def icon(self) -> Icon:
        return Icon(text="hybrid\nMPC")
