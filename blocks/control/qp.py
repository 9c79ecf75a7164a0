"""One interface to the QP solvers, and the bookkeeping that every optimising block shares."""

from __future__ import annotations

import signal
import time
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from blocksim.model.block import Run
from blocksim.model.parameters import Choice

Answer = TypeVar("Answer")
_INFINITY = 1e30


def solver_parameter() -> Choice:
    return Choice("osqp", "QP solver; daqp is the faster on small, dense problems", ("osqp", "daqp"))


class QuadraticProgram:
    """Minimises x'Hx / 2 + q'x with lower <= [x[:bounded], A x] <= upper.

    It is set up once, and each solve starts from the last. Scale it so that x and H are near 1.
    """

    def __init__(self, H: np.ndarray, A: np.ndarray, bounded: int, solver: str) -> None:
        self._H, self._A, self._bounded = np.ascontiguousarray(H), np.ascontiguousarray(A), bounded
        self._solve = self._by_daqp if solver == "daqp" else self._by_osqp
        self._model: Any = None
        self.status = ""

    def solve(self, q: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray | None:
        """None if it fails, and `status` then says why."""
        if not np.abs(q).max() < _INFINITY or not (lower <= upper).all():
            self.status = "its data are out of range"
            return None
        x = self._solve(q, np.maximum(lower, -_INFINITY), np.minimum(upper, _INFINITY))
        if x is None or not np.isfinite(x).all():
            self._model = None  # A failed solve is no start for the next.
            return None
        return x

    def _by_daqp(self, q: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray | None:
        if self._model is None:
            import daqp

            self._model = daqp.Model()
            flag, _ = self._model.setup(self._H, q, self._A, upper, lower)
        else:
            flag = self._model.update(f=q, bupper=upper, blower=lower)
        if flag >= 0:
            x, _, flag, _ = self._model.solve()
            if flag > 0:
                return x
        self.status = {-1: "infeasible", -4: "iteration limit", -5: "not convex"}.get(
            flag, f"DAQP flag {flag}"
        )
        return None

    def _by_osqp(self, q: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray | None:
        if self._model is None:
            import osqp
            from scipy import sparse

            rows = sparse.csc_matrix(np.vstack([np.eye(self._bounded, len(q)), self._A]))
            self._model = osqp.OSQP()
            # A fixed interval for rho: the default goes by the clock in some builds, and runs would differ.
            settings = {"eps_abs": 1e-5, "eps_rel": 1e-5, "max_iter": 20_000, "adaptive_rho_interval": 25}
            self._model.setup(
                sparse.csc_matrix(np.triu(self._H)), q, rows, lower, upper, verbose=False, **settings
            )
        else:
            self._model.update(q=q, l=lower, u=upper)
        found = self._model.solve(raise_error=False)
        self.status = found.info.status
        if self.status == "interrupted":
            # OSQP takes Ctrl-C for itself while it solves.
            signal.raise_signal(signal.SIGINT)
            return self._by_osqp(q, lower, upper)
        return np.array(found.x) if self.status.startswith("solved") else None


class SolveLog:
    """Reports `solves`, `failures`, `mean_solve_seconds` and `max_solve_seconds`, and warns of failures."""

    def __init__(self, run: Run, fallback: str) -> None:
        self._run, self._fallback = run, fallback
        self._seconds, self._first_failure = 0.0, ""
        run.statistics.update(solves=0, failures=0, mean_solve_seconds=0.0, max_solve_seconds=0.0)

    def timed(self, t: float, solve: Callable[[], Answer | None], status: Callable[[], str]) -> Answer | None:
        """Calls `solve`, for which None is a failure and `status` gives the cause."""
        figures, started = self._run.statistics, time.perf_counter()
        answer = solve()
        seconds = time.perf_counter() - started
        self._seconds += seconds
        figures["solves"] += 1
        figures["mean_solve_seconds"] = self._seconds / figures["solves"]
        figures["max_solve_seconds"] = max(figures["max_solve_seconds"], seconds)
        if answer is None:
            figures["failures"] += 1
            self._first_failure = self._first_failure or f"t = {t:.6g} s ({status()})"
            message = (
                f"{figures['failures']} solve(s) failed, the first at {self._first_failure}. {self._fallback}"
            )
            self._run.warn(message, "failures")
        return answer
