"""One run on a thread of its own. Orders go in by one queue, and news comes out by another."""

from __future__ import annotations

import queue
import threading
import time
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from blocksim.errors import InputError
from blocksim.model.diagram import Diagram
from blocksim.model.settings import Solver

from ..document.analysis import PATIENCE_SECONDS, Survey, abandon, as_problem, survey
from ..scopes.row_store import RowStore

if TYPE_CHECKING:
    from blocksim.runtime.simulation import Simulation

_SLICE_SECONDS = 0.02
# Every wire is recorded, so that any can be clicked after the run, as long as it takes no more than this.
_SPARE_VALUES, _SPARE_COLUMNS, _GUESSED_ROWS = 20_000_000, 400, 100_000


class Job:
    """`news` holds pairs of a kind and its content: surveyed, started, rows, refused, failed or ended."""

    def __init__(
        self, diagram: Diagram, probes: Sequence[str], every_wire: bool, pace: float | None, paused: bool
    ) -> None:
        self.news: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        self.time = 0.0
        self._orders: queue.SimpleQueue[Callable[[], object]] = queue.SimpleQueue()
        self._pace, self._is_paused, self._is_stopped = pace, paused, False
        self._simulation: Simulation | None = None
        self._is_compiling = False
        self._sent, self._every_wire = 0, every_wire
        self._thread = threading.Thread(target=self._main, args=(diagram, list(probes)), daemon=True)
        self._thread.start()

    def pause(self, paused: bool) -> None:
        self._orders.put(lambda: setattr(self, "_is_paused", paused))

    def set_pace(self, pace: float | None) -> None:
        """A multiple of real time, or None for flat out."""
        self._orders.put(lambda: setattr(self, "_pace", pace))

    def step(self) -> None:
        def order() -> None:
            assert self._simulation
            self._simulation.step()

        self._orders.put(order)

    def tune(self, name: str, value: Any) -> None:
        def order() -> None:
            assert self._simulation
            try:
                self._simulation.set(name, value)
            except InputError as error:
                self.news.put(("refused", error))

        self._orders.put(order)

    def stop(self, wait: float = 0) -> None:
        self._is_stopped = True
        self._orders.put(lambda: None)
        if self._simulation:
            self._simulation.interrupt()
        self._thread.join(wait)
        if self._thread.is_alive():
            timer = threading.Timer(
                PATIENCE_SECONDS, lambda: None if self._is_compiling else abandon(self._thread)
            )
            timer.daemon = True
            timer.start()

    def _main(self, diagram: Diagram, probes: list[str]) -> None:
        try:
            from blocksim.runtime.simulation import Simulation

            found = survey(diagram)
            self.news.put(("surveyed", found))
            if found.problems:
                raise found.problems[0]
            log = [signal for signal in probes if signal in found.widths]
            log += _affordable_wires(diagram, found) if self._every_wire else []
            self._is_compiling = True  # The solvers' first compilation is slow, and the next run needs it.
            simulation = self._simulation = Simulation(diagram, log=log)
            self._is_compiling = False
            units = simulation.result().units
            held = simulation.machine.program.held
            self.news.put(("started", RowStore(simulation.columns, simulation.stop_time, units, held)))
            try:
                self._work(simulation)
            finally:
                self._send_rows(simulation)
            self.news.put(("ended", simulation.result()))
        except BaseException as error:  # A user's block may raise anything, even SystemExit.
            self.news.put(("failed", as_problem(error)))

    def _work(self, simulation: Simulation) -> None:
        due, clock = 0.0, time.monotonic()
        while not (simulation.finished or self._is_stopped):
            self._send_rows(simulation)
            if self._is_paused:
                self._orders.get()()
                due, clock = simulation.time, time.monotonic()
            elif not self._orders.empty():
                self._orders.get()()
            elif self._pace is None:
                simulation.work(_SLICE_SECONDS)
                due, clock = simulation.time, time.monotonic()
            else:
                now = time.monotonic()
                # A run that has fallen behind does not race to catch up.
                due, clock = min(due, simulation.time + self._pace) + self._pace * (now - clock), now
                if simulation.time < due:
                    simulation.work(_SLICE_SECONDS, until=min(due, simulation.stop_time))
                if simulation.time >= due:
                    time.sleep(_SLICE_SECONDS / 2)

    def _send_rows(self, simulation: Simulation) -> None:
        self.time = simulation.time
        if len(rows := simulation.rows(self._sent)):
            self._sent += len(rows)
            self.news.put(("rows", rows))


def warm_up() -> None:
    """Loads the solvers, which the first time means compiling them, while the user is still drawing."""
    from blocksim.runtime.loader import kernel

    kernel()


def _affordable_wires(diagram: Diagram, found: Survey) -> list[str]:
    solver = Solver.create(diagram.solver, diagram.scope())
    interval = solver.output_step or (solver.step if solver.is_fixed_step else None)
    room = min(
        _SPARE_COLUMNS, _SPARE_VALUES / (solver.stop_time / interval + 1 if interval else _GUESSED_ROWS)
    )
    signals = []
    for signal in sorted(
        found.widths.keys() & found.wired, key=lambda signal: (found.widths[signal], signal)
    ):
        room -= found.widths[signal]
        signals += [signal] * (room >= 0)
    return signals
