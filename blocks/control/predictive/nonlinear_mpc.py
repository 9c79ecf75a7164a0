"""Model predictive control of any plant that is drawn as a diagram."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from blocksim.errors import BlocksimError, InputError, WidthError, is_width_error
from blocksim.model.block import Algorithm, AlgorithmContext, Icon
from blocksim.model.diagram import Diagram
from blocksim.model.nesting import InnerDiagram, InputPort, OutputPort, Overrides
from blocksim.model.parameters import Flag, Integer, Number, SampleTime

from ..attachments import Horizon
from .mpc import Bound
from .planning import UNLIMITED, Limits, PlanFollower
from .qp import SolveLog

if TYPE_CHECKING:
    from blocksim.studies.optimal.plants import Plant

# The Hessian is dense, so a Newton step's time grows as the cube of the number of planned values.
_LARGEST_PLAN = 1000
# Times that differ by less than this share are equal but for rounding.
_ROUNDING = 1e-9


class _Model(NamedTuple):
    """The traced plant, with rows [lower, upper] for its controls (`hard`) and limited outputs (`soft`).

    `state_indices` says where each of the plant's states lies in the `state` signal.
    """

    plant: Plant
    state_indices: list[int]
    state_width: int
    hard: np.ndarray
    soft: np.ndarray


class NonlinearMPC(Algorithm):
    """Controls a nonlinear plant by optimising over a horizon on a `model` that is drawn as a diagram.

    The model is like the inside of a Subsystem. It has an Inport `control`, an Outport `state` with its
    continuous states, and an Outport `cost` or `reward`, whose mean over the horizon is minimised or
    maximised. An Outport `limited` is kept within `output_limit`.

    The input `state` is the plant's state, in the order and units of the model's. Each further Inport of the
    model becomes an input too, and takes a preview or a signal to hold. The output is the first control of
    the plan. The method is single shooting with Newton steps, started from the last plan. Each plan's
    integration is checked with half the step, and refined if need be.
    """

    family = "Control"
    model = InnerDiagram({}, "The plant's blocks and wires, or the path of a diagram file")
    parameters = Overrides({}, "Values for the model's parameters")
    sample_time = SampleTime(0.5)
    steps = Integer(30, "Length of the horizon, in samples", minimum=1, maximum=_LARGEST_PLAN)
    input_limit = Bound("Hard limit on the control")
    output_limit = Bound("Soft limit on the model's `limited`")
    penalty = Number(1e6, "Cost at each step of the squared excess over a soft limit", above=0)
    knows_end = Flag(False, "Leave out the cost and reward that fall after the run's stop time")
    substeps = Integer(
        2,
        "Fewest Runge-Kutta steps of the model in a sample; more are taken if it needs them",
        minimum=1,
        maximum=50,
    )
    iterations = Integer(8, "Most Newton steps at each sample", minimum=1, maximum=1000)
    smoothing = Number(0.1, "Width of the model's switches, as a share of their inputs' swing", above=0)

    @property
    def _disturbances(self) -> list[str]:
        return [name for name in self.model.ports(InputPort) if name != "control"]

    @property
    def input_ports(self) -> Sequence[str]:
        return ("state", *self._disturbances)

    def validate(self) -> None:
        self.model.refuse_unknown(self.parameters)

    def _times(self, splits: int) -> np.ndarray:
        """The times from now, in seconds, at which the model is evaluated, for `splits` parts a sample."""
        parts = np.arange(self.steps * splits)[:, None] + np.linspace(0, 1, 2 * self.substeps + 1)
        return self.sample_time / splits * parts.ravel()

    def _preview(self, port: str, width: int, splits: int = 1) -> tuple[np.ndarray, int]:
        """The matrix from a port's samples to its values at the model's times, and its channels."""
        horizon, times = self.context.attachment(port), self._times(splits)
        if not isinstance(horizon, Horizon) or not horizon.steps:
            return np.ones((len(times), 1)), width
        if horizon.step * horizon.steps < times[-1] * (1 - _ROUNDING):
            raise InputError(
                f"'{port}' looks {horizon.step * horizon.steps:g} s ahead, but the horizon is "
                f"{times[-1]:g} s. Lengthen the preview, or take fewer steps."
            )
        from scipy.interpolate import CubicSpline

        samples = np.arange(horizon.steps + 1)
        return CubicSpline(horizon.step * samples, np.eye(len(samples)))(times), max(width // len(samples), 1)

    def _checked_model(self, widths: Mapping[str, int]) -> _Model:
        outputs = self.model.ports(OutputPort)
        objectives = [name for name in ("cost", "reward") if name in outputs]
        if "control" not in self.model.ports(InputPort) or "state" not in outputs or len(objectives) != 1:
            reason = "it needs the Inport 'control', and the Outports 'state' and either 'cost' or 'reward'."
            raise InputError(reason, parameter="model")
        if ("limited" in outputs) != (self.output_limit is not None):
            reason = "it applies to the model's Outport 'limited'. Give both, or neither."
            raise InputError(reason, parameter="output_limit")
        channels = {port: self._preview(port, widths[port])[1] for port in self._disturbances}
        if self.input_limit is not None and len(self.input_limit) > 1:
            channels["control"] = len(self.input_limit)
        try:
            return self._trace(channels, objectives[0])
        except BlocksimError as error:
            error_type = WidthError if is_width_error(error) else InputError
            raise error_type(f"in it, {error}", parameter="model") from error

    def _trace(self, channels: Mapping[str, int], objective: str) -> _Model:
        from blocksim.compiler.build import build
        from blocksim.compiler.tracing.flatten import Flat
        from blocksim.studies.optimal.plants import Plant, unclipped
        from blocksim.studies.probes import cells_of, fill_input_ports, state_names

        drawn = {key: self.model.document.get(key, empty) for key, empty in (("blocks", {}), ("wires", []))}
        diagram = Diagram.from_dict(drawn, trusted=self.context.trusted)
        diagram.solver["stop_time"] = self.context.stop_time
        flat = Flat(diagram, self.model.scope(self.parameters))
        fill_input_ports(flat, channels)
        equations = build(diagram, analysing=True, flat=flat)
        graph, controls = equations.graph, cells_of(equations, "control")
        state, cost, limited = (
            equations.between(equations.outputs[flat.instances[name].sources["in"]])
            if name in flat.instances
            else []
            for name in ("state", objective, "limited")
        )
        if len(cost) > 1:
            raise WidthError(f"'{objective}' has width {len(cost)}. Sum it to one number.")
        hard, soft = (
            _limit_rows(self.input_limit, len(controls), "control"),
            _limit_rows(self.output_limit, len(limited), "limited"),
        )
        outputs = [cost[0] if objective == "cost" else graph.make("neg", cost[0]), *limited]
        disturbances = [cell for port in self._disturbances for cell in cells_of(equations, port)]
        plant = Plant(
            equations, controls, disturbances, outputs, dict(zip(controls, map(tuple, hard.tolist())))
        )
        state = [unclipped(graph, node) for node in state]
        for node in (node for node in plant.states if node not in state):
            name = state_names(equations)[graph.nodes[node][2]]
            raise InputError(
                f"the Outport 'state' lacks the state '{name}'. Wire every state to it, unchanged."
            )
        for warning in equations.warnings + plant.warnings:
            self.context.warn(f"in its model, {warning}", approximation=warning in equations.approximations)
        return _Model(
            plant, [state.index(node) for node in plant.states], len(state), plant.control_bounds, soft
        )

    def output_widths(self, inputs: Mapping[str, int]) -> Mapping[str, int]:
        model = self._checked_model(inputs)
        if inputs["state"] != model.state_width:
            raise WidthError(
                f"input 'state' has width {inputs['state']}, and the model's has {model.state_width}. "
                "Make them agree."
            )
        if self.steps * len(model.hard) > _LARGEST_PLAN:
            raise InputError(
                "the horizon is too long for this many controls. Take longer samples.", parameter="steps"
            )
        return {"out": len(model.hard)}

    def start(self, run: AlgorithmContext) -> Callable[[float, Any], Any]:
        from ._refinement import Refiner
        from ._shooting import Shooter
        from ._trajectory import Situation

        model = self._checked_model(run.widths)
        follower = PlanFollower(Limits(model.hard), len(model.hard), self.sample_time)
        log, soft = SolveLog(run, follower.FALLBACK), np.tile(model.soft, (self.substeps, 1))
        shooter = Shooter(
            self.steps, model.hard, soft, self.penalty / self.substeps, self.smoothing, model.plant.has_stops
        )
        refiner = Refiner(model.plant, shooter, self.sample_time, self.steps, self.substeps, log)
        end = self.context.stop_time if self.knows_end else np.inf

        @functools.cache
        def grid(splits: int) -> tuple[np.ndarray, list[tuple[np.ndarray, int]]]:
            return self._times(splits), [
                self._preview(port, run.widths[port], splits) for port in self._disturbances
            ]

        def plan(t: float, state: np.ndarray, *signals: np.ndarray) -> np.ndarray | None:
            def given(splits: int) -> np.ndarray:
                times, previews = grid(splits)
                ahead = [
                    spline @ signal.reshape(-1, channels)
                    for (spline, channels), signal in zip(previews, signals)
                ]
                rows = model.plant.given(t + times, np.hstack([np.zeros((len(times), 0)), *ahead]))
                return rows.reshape(self.steps * splits, -1)

            weights = np.clip((end - t) / self.sample_time - np.arange(self.steps), 0, 1)
            found = refiner.plan(Situation(state[model.state_indices], given, weights), self.iterations)
            run.statistics.update(iterations=shooter.iterations, substeps=refiner.substeps)
            return found

        has_previews = bool(self._disturbances)

        def step(t: float, u: Any) -> np.ndarray:
            signals = u if has_previews else [u]
            return follower.next(log.timed(t, lambda: plan(t, *signals), lambda: shooter.status))

        return step

    def icon(self) -> Icon:
        return Icon(text="nonlinear\nMPC")


def _limit_rows(limit: np.ndarray | None, width: int, name: str) -> np.ndarray:
    if limit is not None and len(limit) not in (1, width):
        raise InputError(
            f"'{name}' has {width} elements, and its limit has {len(limit)}. Give one, or one each."
        )
    return np.resize(UNLIMITED if limit is None else limit, (width, 2))
