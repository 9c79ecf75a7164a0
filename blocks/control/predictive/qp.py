"""One interface to the QP solvers, and the bookkeeping that every optimising block shares."""

from __future__ import annotations

import signal
import time
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from blocksim.model.block import AlgorithmContext
from blocksim.model.parameters import Choice

Answer = TypeVar("Answer")
# Both solvers take a bound of this size for no bound.
_INFINITY = 1e30
# DAQP's exit flags, and its mark for a binary constraint.
_DAQP_CYCLING = -2
_DAQP_FAILURES = {-1: "infeasible", _DAQP_CYCLING: "cycling", -4: "iteration limit", -5: "not convex"}
_DAQP_BINARY = 16
# Branch and bound solves many QPs, so it needs more iterations than DAQP's default allows.
_DAQP_BRANCHING_ITERATIONS = 1_000_000
# A looser test for dependent constraints than DAQP's default, used after the solver has cycled.
_DAQP_SINGULARITY = 1e-8
# The problem is scaled to about 1, so these tolerances give about five digits. The interval for rho is fixed
# because its default goes by the clock in some builds, and runs would differ.
_OSQP_SETTINGS = {"eps_abs": 1e-5, "eps_rel": 1e-5, "max_iter": 4000, "adaptive_rho_interval": 25}


def solver_parameter() -> Choice:
    return Choice("osqp", "QP solver; daqp is the faster on small, dense problems", ("osqp", "daqp"))


class QuadraticProgram:
    """Minimises x'Hx / 2 + q'x with lower <= [x[:bounded], A x] <= upper.

    `solver` is "osqp", which uses ADMM, or "daqp", a dual active-set method. The problem is set up once, and
    each solve is warm-started from the last. Scale it so that x and H are near 1. With DAQP, the first
    `binaries` elements of x must each lie on one of their two bounds. `settings` are further options
    for the solver.

    After a solve, `multipliers` has the Lagrange multiplier of each limit, positive at an upper one. An
    answer from OSQP is only approximate unless `status` is "solved".
    """

    def __init__(
        self,
        H: np.ndarray,
        A: np.ndarray,
        bounded: int,
        solver: str,
        binaries: int = 0,
        settings: dict[str, float] | None = None,
    ) -> None:
        self._binaries = binaries
        self._H, self._A, self._bounded = np.ascontiguousarray(H), np.ascontiguousarray(A), bounded
        self._solve = self._by_daqp if solver == "daqp" else self._by_osqp
        self._model: Any = None
        self._settings: dict[str, float] = settings or {}
        self.status, self.multipliers = "", np.zeros(0)

    def solve(self, q: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray | None:
        """The optimal x for these data. It is None if the solver fails, and `status` says why."""
        if not np.abs(q).max() < _INFINITY or not (lower <= upper).all():
            self.status = "its data are out of range"
            return None
        return self.attempt(q, lower, upper)

    def attempt(self, q: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray | None:
        """`solve`, for data that are known to be in range."""
        x = self._solve(q, np.maximum(lower, -_INFINITY), np.minimum(upper, _INFINITY))
        if x is None or not np.isfinite(x).all():
            self._model = None  # The next solve must not be warm-started from a failure.
            return None
        return x

    def _by_daqp(self, q: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray | None:
        if self._model is None:
            import daqp

            self._model = daqp.Model()
            kinds = np.where(np.arange(len(lower)) < self._binaries, _DAQP_BINARY, 0).astype(np.intc)
            self._model.settings = self._settings | (
                {"iter_limit": _DAQP_BRANCHING_ITERATIONS} if self._binaries else {}
            )
            flag, _ = self._model.setup(self._H, q, self._A, upper, lower, kinds)
        else:
            flag = self._model.update(f=q, bupper=upper, blower=lower)
        if flag >= 0:
            x, _, flag, details = self._model.solve()
            if flag > 0:
                self.multipliers = details["lam"]
                return x
        if flag == _DAQP_CYCLING and "sing_tol" not in self._settings:
            # Limits that are all but parallel, as in a take-off at rest, must count as dependent.
            self._model, self._settings = None, self._settings | {"sing_tol": _DAQP_SINGULARITY}
            return self._by_daqp(q, lower, upper)
        self.status = _DAQP_FAILURES.get(flag, f"DAQP flag {flag}")
        return None

    def _by_osqp(self, q: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray | None:
        if self._model is None:
            import osqp
            from scipy import sparse

            rows = sparse.csc_matrix(np.vstack([np.eye(self._bounded, len(q)), self._A]))
            self._model = osqp.OSQP()
            self._model.setup(
                sparse.csc_matrix(np.triu(self._H)),
                q,
                rows,
                lower,
                upper,
                verbose=False,
                **_OSQP_SETTINGS | self._settings,
            )
        else:
            self._model.update(q=q, l=lower, u=upper)
        found = self._model.solve(raise_error=False)
        self.status = found.info.status
        if self.status == "interrupted":
            # OSQP takes Ctrl-C for itself while it solves.
            signal.raise_signal(signal.SIGINT)
            return self._by_osqp(q, lower, upper)
        self.multipliers = np.array(found.y)
        return np.array(found.x) if self.status.startswith(("solved", "maximum iterations")) else None


class Rows(NamedTuple):
    """The constraints lower <= A x <= upper. If there are more bounds than rows, the first ones bound x."""

    A: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def solve_softened(
    H: np.ndarray, q: np.ndarray, hard: Rows, soft: Rows, penalty: float, binaries: int = 0
) -> tuple[np.ndarray | None, str]:
    """Solves one QP by DAQP, with a cost of `penalty` times the squared excess of each `soft` row.

    Returns x and an empty text, or None and the cause of the failure. Most soft rows are far from their
    limits, so this uses constraint generation: a row gets a slack variable only once a solution breaks it.
    """
    count, chosen = len(q), (soft.lower > 0) | (soft.upper < 0)
    while True:
        slacks = int(chosen.sum())
        whole = np.eye(count + slacks)
        whole[:count, :count] = H
        rows = np.hstack([soft.A[chosen], -np.eye(slacks) / np.sqrt(2 * penalty)])
        norms = np.linalg.norm(rows, axis=1)
        A = np.vstack([np.hstack([hard.A, np.zeros((len(hard.A), slacks))]), rows / norms[:, None]])
        program = QuadraticProgram(whole, A, len(hard.lower) - len(hard.A), "daqp", binaries)
        bounds = (np.concatenate([hard[side], soft[side][chosen] / norms]) for side in (1, 2))
        found = program.solve(np.concatenate([q, np.zeros(slacks)]), *bounds)
        if found is None:
            return None, program.status
        values = soft.A @ found[:count]
        broken = ((values < soft.lower) | (values > soft.upper)) & ~chosen
        if not broken.any():
            return found[:count], ""
        chosen |= broken


class SolveLog:
    """Keeps a block's statistics, and warns of solves that failed or were inexact.

    They are `solves`, `failures`, `inexact`, `retries`, `mean_solve_seconds` and `max_solve_seconds`. Each
    count is of samples, however many problems a sample solves.
    """

    def __init__(self, run: AlgorithmContext, fallback: str) -> None:
        self._run, self._fallback = run, fallback
        self._seconds, self._cause, self._is_retried = 0.0, "", False
        self._firsts: dict[str, str] = {}
        self.warn = run.warn
        run.statistics.update(
            solves=0, failures=0, inexact=0, retries=0, mean_solve_seconds=0.0, max_solve_seconds=0.0
        )

    def note_inexact(self, cause: str) -> None:
        """Marks the solve that is under way as one whose answer is used, but is not the optimum."""
        self._cause = self._cause or cause

    def note_retry(self, is_retried: bool) -> None:
        """Marks the solve that is under way, if a second method had to finish it."""
        self._is_retried |= is_retried

    def timed(self, t: float, solve: Callable[[], Answer | None], status: Callable[[], str]) -> Answer | None:
        """Calls `solve` and times it. If it returns None, that is a failure, and `status()` says why."""
        figures, started = self._run.statistics, time.perf_counter()
        self._cause, self._is_retried = "", False
        answer = solve()
        seconds = time.perf_counter() - started
        self._seconds += seconds
        figures["solves"] += 1
        figures["retries"] += self._is_retried
        figures["mean_solve_seconds"] = self._seconds / figures["solves"]
        figures["max_solve_seconds"] = max(figures["max_solve_seconds"], seconds)
        if answer is None:
            self._count("failures", "failed", t, status(), self._fallback)
        elif self._cause:
            self._count(
                "inexact", "were inexact", t, self._cause, "Their plans were used, but may not be the best."
            )
        return answer

    def _count(self, key: str, verb: str, t: float, cause: str, consequence: str) -> None:
        self._run.statistics[key] += 1
        first = self._firsts.setdefault(key, f"t = {t:.6g} s ({cause})")
        self.warn(f"{self._run.statistics[key]} solve(s) {verb}, the first at {first}. {consequence}", key)
