"""One diagram run at many points, in this process. Every back end of a sweep runs its points this way."""

from __future__ import annotations

import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from blocksim.errors import BlocksimError, InputError
from blocksim.model.diagram import Diagram

POLL_SECONDS = 0.1
"""How often a sweep looks whether it has been cancelled, which is soon enough to seem immediate."""

ParameterSet = dict[str, Any]


@dataclass(frozen=True)
class Run:
    """One run of a sweep: the `parameters` that were set, and the `metrics` that came out.

    If it failed, `error` says why, and `bad_input` whether the cause was an InputError.
    """

    parameters: ParameterSet
    metrics: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    error: str = ""
    bad_input: bool = False


class Workers(Protocol):
    """Something that runs a diagram at points."""

    def run(self, points: Sequence[ParameterSet], cancel: threading.Event) -> Iterator[Run]:
        """Yields each run as it ends, until all have or `cancel` is set."""

    def close(self) -> None: ...


def at_point(diagram: Diagram, point: ParameterSet) -> Diagram:
    """A copy of the diagram with the point's values set."""
    changed = diagram.copy()
    for name, value in point.items():
        changed.set(name, value)
    return changed


class Runner:
    """Runs points in this process. It keeps its simulation, and so compiles again only when it must."""

    def __init__(self, diagram: Diagram) -> None:
        import scipy.linalg  # noqa: F401  Its BLAS must be loaded before it can be limited.
        import threadpoolctl

        self._diagram = diagram
        self._simulation: Any = None
        self._libraries = threadpoolctl.ThreadpoolController()

    def run(self, points: Sequence[ParameterSet], cancel: threading.Event) -> Iterator[Run]:
        for point in points:
            run = self.run_one(point, cancel)
            if cancel.is_set():
                return
            yield run

    def run_one(self, point: ParameterSet, cancel: threading.Event | None = None) -> Run:
        try:
            # With one thread, sums keep their order, so figures do not depend on the machine's cores.
            with self._libraries.limit(limits=1):
                simulation = self._started(self.prepared(point))
                while not simulation.finished:
                    if cancel and cancel.is_set():
                        return Run(point, error="cancelled")
                    simulation.work(POLL_SECONDS)
                result = simulation.result()
        except Exception as error:  # A user's block may raise anything, and it costs only this run.
            self._simulation = None
            reason = str(error) if isinstance(error, BlocksimError) else f"{type(error).__name__}: {error}"
            return Run(point, error=reason, bad_input=isinstance(error, InputError))
        return Run(point, dict(result.metrics), list(result.warnings))

    def prepared(self, point: ParameterSet) -> Diagram:
        return at_point(self._diagram, point)

    def _started(self, diagram: Diagram) -> Any:
        from blocksim.runtime.simulation import Simulation

        if self._simulation is None:
            self._simulation = Simulation(diagram)
        else:
            self._simulation.restart(diagram)
        return self._simulation

    def close(self) -> None:
        self._simulation = None
