"""Running a diagram: all at once, or a piece at a time."""

from __future__ import annotations

import contextlib
import gc
import math
import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from blocksim import interrupts
from blocksim.compiler.tracing.flatten import Flat
from blocksim.errors import BlocksimError, InputError, SimulationError
from blocksim.model import registry
from blocksim.model.diagram import Diagram

from .compiled import Compiled, tunable_cells
from .diagnosis import explain
from .kernel import record
from .machine import Machine
from .pace import Pace
from .recording import Recording, measure
from .result import Result

_SLICE_SECONDS = 0.05


class Simulation:
    """A run that Python can advance, read and retune. It works on its own copy of the diagram."""

    def __init__(self, diagram: Diagram, log: Sequence[str] = ()) -> None:
        self._log = [log] if isinstance(log, str) else list(log)
        self._compiled: Compiled | None = None
        self.restart(diagram)

    def restart(self, diagram: Diagram | None = None) -> None:
        """Begins again at 0. Nothing is compiled if only tunable values differ from the last diagram."""
        registry.block_types()  # Loading the library is no part of the time to compile.
        started = time.perf_counter()
        diagram = (diagram or self._diagram).copy()
        flat = Flat(diagram) if self._compiled else None
        if not (self._compiled and flat and self._compiled.fits(diagram, flat)):
            with _without_collections():
                self._compiled = Compiled(diagram, self._log)
            flat = self._compiled.equations.flat
        width = 1 + len(self._compiled.program.dynamics.logs)
        self._compiled.equations.solver.refuse_oversized_log(width - 1)
        self._diagram: Diagram = diagram
        self.machine = Machine(self._compiled, tunable_cells(flat))
        self._run = self.machine.run
        self._pace = Pace(self.machine)
        self._recording = Recording(width)
        self._finished = False
        self._failure: BlocksimError | None = None
        self._pending_failure: SimulationError | None = None
        self._budget, self._run_seconds = 16, 0.0
        self._compile_seconds = time.perf_counter() - started

    @property
    def time(self) -> float:
        return float(self._run["t"])

    @property
    def stop_time(self) -> float:
        return self.machine.equations.solver.stop_time

    @property
    def finished(self) -> bool:
        return self._finished

    @property
    def warnings(self) -> list[str]:
        return list(self.machine.diagnostics.warnings.values())

    @property
    def columns(self) -> dict[str, slice]:
        """Where each logged signal lies in `rows`. Column 0 is the time."""
        return dict(self.machine.program.dynamics.columns)

    def rows(self, start: int = 0) -> np.ndarray:
        """The rows logged so far, from that index on."""
        return self._recording.rows(start)

    def advance(self, to: float | None = None) -> None:
        """Runs to exactly that time, or to the end."""
        if to is not None and not self.time * (1 - 1e-12) <= to <= self.stop_time * (1 + 1e-12):
            raise InputError(
                f"the run is at {self.time:g} of {self.stop_time:g} s, so it cannot advance to {to:g} s. "
                "Give a time between them, or raise solver.stop_time."
            )
        self._drive(target=math.inf if to is None else to)

    def step(self) -> None:
        """Takes one step of the solver."""
        self._drive(pause=math.nextafter(self.time, math.inf))

    def work(self, seconds: float, until: float | None = None) -> None:
        """Runs for about that wall time, or to the first step past `until`. The solution is unchanged."""
        self._drive(pause=math.inf if until is None else until, seconds=seconds)

    def interrupt(self) -> None:
        """Makes `advance` or `work` return soon. Any thread may call it."""
        self.machine.interrupt()

    def read(self, signal: str) -> Any:
        """The present value of any output, logged or not: a float, or an array for a vector."""
        name, nodes = self.machine.equations.signal(signal)
        self._drive(target=self.time)
        if name in self.columns:
            values = self.machine.call("log")[self.columns[name].start - 1 : self.columns[name].stop - 1]
        else:
            values = self.machine.evaluate(self.machine.program.live(nodes))
        return float(values[0]) if len(values) == 1 else values

    def set(self, name: str, value: Any) -> None:
        """Changes a tunable `block.parameter`, or a diagram parameter that only tunable ones use."""
        diagram = self._diagram.copy()
        diagram.set(name, value)
        flat = Flat(diagram)
        if not self.machine.compiled.fits(diagram, flat):
            raise InputError(
                f"'{name}' cannot change during a run: it is not tunable, or its size would change. "
                "Set it on the diagram and run again."
            )
        self._diagram = diagram
        self.machine.tune(tunable_cells(flat))

    def result(self) -> Result:
        """What has been logged and measured so far."""
        machine, rows = self.machine, self.rows()
        signals = {
            name: rows[:, place.start] if place.stop - place.start == 1 else rows[:, place]
            for name, place in self.columns.items()
        }
        metrics, unmeasured = measure(machine)
        flat = machine.equations.flat
        origins = {name: flat.find(name)[1] for name in signals}
        units = {
            name: flat.instances[path].block.units.get(port, "") for name, (path, port) in origins.items()
        }
        statistics = {
            block: dict(figures) for block, figures in machine.diagnostics.statistics.items() if figures
        }
        statistics["solver"] = {"steps": int(self._run["steps"])} | statistics.get("solver", {})
        return Result(
            rows[:, 0],
            signals,
            self._diagram.name,
            metrics,
            self.warnings + unmeasured,
            statistics,
            units,
            self._compile_seconds,
            self._run_seconds,
            self._diagram,
        )

    def _drive(self, target: float = math.inf, pause: float = math.inf, seconds: float = math.inf) -> None:
        if self._failure:
            raise self._failure
        run, started = self._run, time.perf_counter()
        run["target"], run["pause"] = target, pause
        try:
            with interrupts.deferred(self.interrupt), self.machine.one_thread():
                while self._slice(min(seconds, _SLICE_SECONDS)) and (
                    time.perf_counter() - started < seconds or run["phase"] != record.AT_STEP
                ):
                    pass
        except BlocksimError as error:
            self._failure, self._finished = error, True
            raise
        finally:
            run["interrupted"] = 0
            self._run_seconds += time.perf_counter() - started
            if isinstance(self._failure, SimulationError):
                self._failure.time = self.time if self._failure.time is None else self._failure.time
                self._failure.result = self.result()

    def _slice(self, seconds: float) -> bool:
        """One visit to the kernel. Returns whether there is more to do."""
        machine, run = self.machine, self._run
        run["budget"], started = self._budget, time.perf_counter()
        status = machine.compiled.scheduler(machine.address)
        if run["budget"] <= 0:
            pace = seconds / (time.perf_counter() - started + 1e-6)
            self._budget = max(1, int(self._budget * min(pace / 2, 4)))
        self._recording.drain(machine)
        if status in (record.ALARM, record.ATTRACTING, record.CHATTER):
            self._heed_alarms()
        if status in (record.ATTRACTING, record.CHATTER):
            self._cure_chatter(is_certain=status == record.CHATTER)
        elif status == record.HISTORY_FULL:
            machine.make_room_in_history()
        elif status == record.CHECKPOINT:
            self._pace.check()
        elif status == record.FINISHED:
            self._finished = True
            if self._pending_failure:
                raise self._pending_failure
        elif status >= record.ZENO:
            if any(isinstance(each.error, KeyboardInterrupt) for each in machine.callbacks.values()):
                self._failure = SimulationError("the run was interrupted inside a Python block. Restart it.")
                raise KeyboardInterrupt
            raise explain(machine, status)
        if status == record.PAUSED:
            return not run["interrupted"] and run["t"] < run["pause"]
        return status not in (record.REACHED, record.FINISHED)

    def _heed_alarms(self) -> None:
        machine, now = self.machine, self.time
        tripped = [
            alarm for alarm in machine.equations.alarms if machine.memory[machine.place(alarm.cell)] >= 0
        ]
        self._run["alarms_seen"] = len(tripped)
        for alarm in (alarm for alarm in tripped if machine.memory[machine.place(alarm.cell)] == now):
            message = f"at t = {now:.9g} s, {alarm.message}"
            if alarm.action == "warn":
                machine.diagnostics.warn(alarm.block, message)
                continue
            self._run["stop"] = now
            if alarm.action == "fail" and not self._pending_failure:
                self._pending_failure = SimulationError(message, block=alarm.block)

    def _cure_chatter(self, is_certain: bool) -> None:
        machine = self.machine
        switch, program = machine.program.guards[self._run["culprit"]].switch, None
        if is_certain or switch in machine.program.dynamics.slidable:
            with contextlib.suppress(InputError):  # The blend has grown past the limit on operations.
                program = machine.compiled.remedy(machine.program, switch)
        if program is None and is_certain:
            raise explain(machine, record.CHATTER)
        machine.replace_program(program or machine.program)


@contextlib.contextmanager
def _without_collections() -> Iterator[None]:
    """Compiling makes many objects that all stay alive, and the collector would go through them often."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def simulate(diagram: Diagram, log: Sequence[str] = ()) -> Result:
    """Compiles the diagram and runs it to its stop time. `log` names signals to log besides its own."""
    simulation = Simulation(diagram, log)
    simulation.advance()
    return simulation.result()
