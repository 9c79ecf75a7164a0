"""Running a diagram: all at once, or a piece at a time."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from blocksim.compiler.hybrid.switching import SAME_INSTANT
from blocksim.compiler.tracing.flatten import Flat
from blocksim.errors import InputError, SimulationError
from blocksim.model import registry
from blocksim.model.diagram import Diagram
from blocksim.model.metrics import with_expressions

from .compiled import Compiled, tunable_cells
from .driver import Driver, without_collections
from .instant import needs_algorithm
from .machine import Machine
from .result import Result

# A time to advance to may lie this share outside the run, as a sum of many steps does by rounding.
_TIME_SLACK = 1e-12


class Simulation:
    """A run that Python can advance, read and retune, as in co-simulation. It starts at t = 0.

    Parameters
    ----------
    diagram : Diagram
        It is copied, so later changes to it do not reach the run.
    log : str or list of str
        Signals to log besides the diagram's own, as "block.port".

    Raises
    ------
    InputError
        If the diagram cannot run. Every method that moves the run raises SimulationError if the run fails,
        and again at each later call, until `restart`.

    Examples
    --------
    >>> diagram = blocksim.Diagram()
    >>> wire = diagram.connect(diagram.add("u", "Constant"), diagram.add("x", "Integrator"))
    >>> simulation = blocksim.Simulation(diagram)
    >>> simulation.advance(2)
    >>> simulation.set("u.value", 10)
    >>> simulation.advance(3)
    >>> print(round(simulation.read("x"), 9))
    12.0
    """

    def __init__(self, diagram: Diagram, log: Sequence[str] = ()) -> None:
        self._log = [log] if isinstance(log, str) else list(log)
        self._compiled: Compiled | None = None
        self.restart(diagram)

    def restart(self, diagram: Diagram | None = None) -> None:
        """Begins again at t = 0, with `diagram` if one is given, and else with the values last `set`.

        Nothing is compiled if only tunable values differ. Raises InputError if the diagram cannot run.
        """
        registry.block_types()  # Loading the library is no part of the time to compile.
        started = time.perf_counter()
        diagram = (diagram or self._diagram).copy()
        flat = Flat(diagram) if self._compiled else None
        if not (self._compiled and flat and self._compiled.fits(diagram, flat)):
            with without_collections():
                self._compiled = Compiled(diagram, self._log)
            flat = self._compiled.equations.flat
        self._compiled.equations.solver.refuse_oversized_log(len(self._compiled.program.dynamics.logs))
        self._diagram: Diagram = diagram
        self.machine = Machine(self._compiled, tunable_cells(flat))
        self._driver = Driver(self.machine)
        self._compile_seconds = time.perf_counter() - started

    @property
    def time(self) -> float:
        """How far the run has got, in seconds."""
        return self._driver.time

    @property
    def stop_time(self) -> float:
        """Where the run will end, in seconds, unless a block stops it sooner."""
        return self.machine.equations.solver.stop_time

    @property
    def finished(self) -> bool:
        """Whether the run has ended, at its stop time, by a block's check or by a failure."""
        return self._driver.finished

    @property
    def warnings(self) -> list[str]:
        """The warnings so far."""
        return list(self.machine.diagnostics.warnings.values())

    @property
    def columns(self) -> dict[str, slice]:
        """Where each logged signal lies in `rows`. Column 0 is the time."""
        return dict(self.machine.program.dynamics.columns)

    def rows(self, start: int = 0) -> np.ndarray:
        """The rows logged so far, from the index `start` on, as a matrix. Later steps do not change it."""
        if self._driver.is_provisional:
            with self._failing_with_result():
                self._driver.run_algorithms()
        return self._driver.recording.rows(start)

    def advance(self, to: float | None = None) -> None:
        """Runs to exactly the time `to`, in seconds, or to the end.

        Raises InputError if that time lies in the past or beyond the stop time, and SimulationError if the
        run fails.
        """
        if to is not None and not self.time * (1 - _TIME_SLACK) <= to <= self.stop_time * (1 + _TIME_SLACK):
            raise InputError(
                f"the run is at {self.time:g} of {self.stop_time:g} s, so it cannot advance to {to:g} s. "
                "Give a time between them, or raise solver.stop_time."
            )
        with self._failing_with_result():
            if to is None or to > self.time * (1 + SAME_INSTANT):
                self._driver.drive(target=math.inf if to is None else to)
            self._driver.pass_event()

    def step(self) -> None:
        """Takes one step of the solver."""
        with self._failing_with_result():
            self._driver.drive(pause=math.nextafter(self.time, math.inf))

    def work(self, seconds: float, until: float | None = None) -> None:
        """Runs for about `seconds` of wall time, or to the first step past the simulated time `until`.

        Unlike `advance` it never cuts a step short, so the solution is that of an unbroken run.
        """
        with self._failing_with_result():
            self._driver.drive(pause=math.inf if until is None else until, seconds=seconds)

    def interrupt(self) -> None:
        """Makes `advance` or `work` return soon. Any thread may call it."""
        self.machine.interrupt()

    def read(self, signal: str) -> Any:
        """The present value of the output `signal`, logged or not: a float, or an array for a vector.

        It is the value after any event at the present time. Raises InputError if there is no such signal.
        """
        machine = self.machine
        name, nodes = machine.equations.signal(signal)
        with self._failing_with_result():
            self._driver.pass_event()
            if self._driver.is_provisional and needs_algorithm(machine.equations, nodes):
                self._driver.run_algorithms()
        if name in self.columns:
            values = machine.call("log")[self.columns[name].start - 1 : self.columns[name].stop - 1]
        else:
            values = machine.evaluate(machine.program.live(machine.program.dynamics.view(nodes)))
        return float(values[0]) if len(values) == 1 else values

    def set(self, name: str, value: Any) -> None:
        """Gives a new `value` from now on to `name`, which is a tunable "block.parameter" or a diagram
        parameter that only tunable ones use.

        After `advance` to a sample hit, the blocks that sample then see the new value at that hit. Raises
        InputError if the parameter is unknown or not tunable, or if its size would change.
        """
        diagram = self._diagram.copy()
        diagram.set(name, value)
        flat = Flat(diagram)
        if not self.machine.compiled.fits(diagram, flat):
            raise InputError(
                f"'{name}' cannot change during a run: it is not tunable, or its size would change, or "
                "it would fill a zero of a matrix. Set it on the diagram and run again."
            )
        self._diagram, is_undone = diagram, self._driver.undo_hit()
        if self._driver.has_run_algorithms:
            self.machine.diagnostics.warn(
                None,
                f"'{name}' was set at t = {self.time:.9g} s after the output of a block that runs Python had "
                "been read, so sampled blocks see it only at their next hit. Set values before you read.",
                "late set",
            )
        self._driver.tune(tunable_cells(flat))
        if is_undone:
            with self._failing_with_result():
                self._driver.pass_event()

    def result(self) -> Result:
        """The Result of what has been logged and measured so far. The run can go on afterwards."""
        machine, rows = self.machine, self.rows()
        signals = {
            name: rows[:, place.start] if place.stop - place.start == 1 else rows[:, place]
            for name, place in self.columns.items()
        }
        measured, unmeasured = self._driver.measures.values()
        metrics, undefined = with_expressions(self._diagram.metrics, measured, self._diagram.scope())
        units = {name: machine.equations.unit(*machine.equations.flat.find(name)[1:]) for name in signals}
        statistics = {
            block: dict(figures) for block, figures in machine.diagnostics.statistics.items() if figures
        }
        statistics["solver"] = {"steps": int(machine.run["steps"])} | statistics.get("solver", {})
        return Result(
            rows[:, 0],
            signals,
            self._diagram.name,
            metrics,
            self.warnings + unmeasured + undefined,
            statistics,
            units,
            self._compile_seconds,
            self._driver.seconds,
            self._diagram,
        )

    @contextlib.contextmanager
    def _failing_with_result(self) -> Iterator[None]:
        try:
            yield
        finally:
            failure = self._driver.failure
            if isinstance(failure, SimulationError) and failure.result is None:
                failure.time = self.time if failure.time is None else failure.time
                failure.result = self.result()


def simulate(diagram: Diagram, log: Sequence[str] = ()) -> Result:
    """Compiles a diagram and runs it from 0 to its stop time.

    Parameters
    ----------
    diagram : Diagram
    log : str or list of str
        Signals to log besides the diagram's own, as "block.port".

    Returns
    -------
    Result
        The times in seconds, the logged signals, the metrics and the warnings.

    Raises
    ------
    InputError
        If the diagram cannot run.
    SimulationError
        If the run fails. Its `result` holds what was logged until then.

    Examples
    --------
    >>> diagram = blocksim.Diagram(solver={"stop_time": 3})
    >>> wire = diagram.connect(diagram.add("t", "Clock"), diagram.add("x", "Integrator"))
    >>> print(blocksim.simulate(diagram, "x")["x"][-1].round(9))
    4.5
    """
    simulation = Simulation(diagram, log)
    simulation.advance()
    return simulation.result()
