"""The periodic take-off force that absorbs most power, by the Fourier-Galerkin method (Bacelli and Ringwood).

At each frequency the strokes' velocity is V = Y U + V0, for the force U and the free velocity V0. With H the
Hermitian part of Y, the power -Re(U* V) / 2 is greatest at U = -H^-1 V0 / 2, and falls from there by
dU* H dU / 2. Limits at chosen instants are linear in U, so the best plan is the nearest that keeps them.
"""

from __future__ import annotations

import bisect
import dataclasses
from typing import Any

import numpy as np

from blocksim import limits
from blocksim.errors import InputError

from ...control.attachments import MechanicalModel
from ...control.connections import connection_matrix, each
from ...control.predictive.qp import QuadraticProgram
from ..hydro.least_distance import least_distance

# By default the limits hold at this many instants in the shortest period. Between them the highest harmonic
# can pass its sampled peak by 5%, and the lower ones by far less.
_INSTANTS_A_PERIOD = 10
# When the limits cannot all hold, an excess of motion costs this much more than lost power.
_EXCESS_PENALTY = 1e3
# Where nothing damps the motion, force is free of cost. A loss of this share of the admittance makes the
# least force the best.
_LEAST_LOSS = 1e-7
# The first penalty is this share of the loss at most, so that no frequency yet changes much.
_FIRST_WEIGHT = 0.05
# The last penalty is larger by about this factor, which all but stops the motion at every frequency.
_WEIGHT_RANGE = 1e12
# A signal that passes its limit by less than this share meets it but for rounding.
_ROUNDING = 1e-9
# A slack below this is the solver's error, and the limits count as kept.
_NO_EXCESS = 1e-6


@dataclasses.dataclass(frozen=True, eq=False)
class Plan:
    """A periodic take-off force and the motion that it gives, as Fourier series in exp(+i omega t).

    Attributes
    ----------
    omega : ndarray, shape (n,)
        The frequencies in rad/s.
    force, velocity : complex ndarray, shape (n, take-offs)
        The amplitudes of the force in N, and of the stroke's velocity in m/s.
    feasible : bool
        False if the force limit is too low to keep the motion limits, which then give way.
    """

    omega: np.ndarray
    force: np.ndarray
    velocity: np.ndarray
    feasible: bool = True

    @property
    def power(self) -> float:
        """The mean absorbed power in W, summed over the take-offs."""
        return float(-np.vdot(self.force, self.velocity).real / 2)

    def at(self, times: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The force in N, the stroke in m and its velocity in m/s, at `times` in seconds.

        Each of the three arrays has the shape (times, take-offs).
        """
        waves = np.exp(1j * np.outer(times, self.omega))
        stroke = self.velocity / (1j * self.omega[:, None])
        return (waves @ self.force).real, (waves @ stroke).real, (waves @ self.velocity).real


class SolverFailure(InputError):
    """The quadratic program could not be solved."""


def model_impedance(model: MechanicalModel, omega: np.ndarray) -> np.ndarray:
    """A model's mechanical impedance, force over velocity, with the axes (frequency, force, motion)."""
    shifted = 1j * omega[:, None, None] * np.eye(len(model.A)) - model.A
    return np.linalg.inv(model.velocity @ np.linalg.solve(shifted, model.B))


def galerkin_optimum(
    omega: Any,
    impedance: Any,
    excitation: Any,
    connection: Any = None,
    *,
    force_limit: Any = np.inf,
    position_limit: Any = np.inf,
    velocity_limit: Any = np.inf,
    instants: Any = None,
    prune: float = 0.0,
) -> Plan:
    """Find the periodic take-off force that absorbs most power, by the Fourier-Galerkin method.

    Parameters
    ----------
    omega : array_like, shape (n,)
        Frequencies in rad/s, which must be 1, 2, 3 ... times the first.
    impedance : complex array_like, shape (n,) or (n, dofs, dofs)
        Force over velocity at each frequency in N s/m, with time as exp(+i omega t).
    excitation : complex array_like, shape (n,) or (n, dofs)
        The amplitude of the wave force at each frequency, in N.
    connection : array_like, shape (take-offs, dofs), optional
        A row for each take-off's stroke, as [1, -1] between two bodies. By default each degree of freedom has
        a take-off to the ground.
    force_limit, position_limit, velocity_limit : float or array_like, shape (take-offs,), optional
        The largest size of the force in N, of the stroke in m, and of its velocity in m/s.
    instants : array_like, optional
        The times in seconds at which the limits hold. By default there are ten in the shortest period.
    prune : float, optional
        The weakest frequencies, which together give this share of the unlimited power, get no force. The odd
        harmonics of the others are kept all the same.

    Returns
    -------
    Plan
        It has the mean `power` in W, the complex amplitudes `force` and `velocity`, and `at(times)` for the
        signals in time. `feasible` is False if the force limit is too low to keep the motion limits.

    Raises
    ------
    InputError
        If the frequencies are not harmonics, the connection or a limit does not fit, the problem is too
        large, or the optimiser finds no plan.

    Examples
    --------
    >>> round(galerkin_optimum([1.0], [1e4], [2e4]).power)  # abs(F)^2 / (8 R)
    5000
    """
    omega = np.asarray(omega, float)
    excitation = np.reshape(excitation, (len(omega), -1))
    impedance = np.reshape(impedance, (len(omega), excitation.shape[1], excitation.shape[1]))
    bounds = (force_limit, position_limit, velocity_limit)
    problem = FourierProblem(omega, impedance, connection, bounds, instants)
    return problem.limited(excitation, problem.worthwhile(excitation, prune))


class FourierProblem:
    """The parts of the problem that do not depend on the excitation, prepared once for many plans.

    `bounds` holds the limits on the force, the stroke and the velocity. The other arguments are those of
    `galerkin_optimum`.
    """

    def __init__(
        self,
        omega: np.ndarray,
        impedance: np.ndarray,
        connection: Any,
        bounds: tuple[Any, ...],
        instants: Any = None,
    ) -> None:
        if not (omega[0] > 0 and np.allclose(omega, omega[0] * np.arange(1, len(omega) + 1))):
            raise InputError("the frequencies must be 1, 2, 3 ... times a positive first one. Space them so.")
        joint = connection_matrix(
            None if connection is None else np.atleast_2d(connection), impedance.shape[1]
        )
        if np.linalg.matrix_rank(joint) < len(joint):
            raise InputError("one take-off only repeats the others. Leave it out.", parameter="connection")
        names = ("force_limit", "position_limit", "velocity_limit")
        self.omega, self._strokes = omega, len(joint)
        self._bounds = np.array([each(bound, len(joint), name) for bound, name in zip(bounds, names)], float)
        self._free = joint @ np.linalg.inv(impedance)
        self._admittance = self._free @ joint.T
        eigenvalues, eigenvectors = np.linalg.eigh((self._admittance + _adjoint(self._admittance)) / 2)
        eigenvalues = np.maximum(
            eigenvalues, _LEAST_LOSS * np.linalg.norm(self._admittance, axis=(1, 2))[:, None]
        )
        self._loss = (eigenvectors * eigenvalues[:, None]) @ _adjoint(eigenvectors)
        # In these coordinates, the power lost by leaving the unlimited optimum is a squared distance.
        self._unit_loss = eigenvectors / np.sqrt(eigenvalues[:, None])
        count = _INSTANTS_A_PERIOD * len(omega)
        times = np.arange(count) * (2 * np.pi / omega[0] / count) if instants is None else np.ravel(instants)
        if 6 * len(times) * len(omega) * len(joint) ** 2 > 3 * limits.ARRAY_VALUES:
            raise InputError(
                f"{len(omega)} harmonics for {len(joint)} take-offs at {len(times)} instants are too many. "
                "Take fewer, over a shorter period.",
                parameter="harmonics",
            )
        self._waves = np.exp(1j * np.outer(times, omega))
        self._cosines_and_sines = np.vstack([self._waves.real.T, self._waves.imag.T])
        self._searches: dict[bytes, _LeastStep] = {}

    def _constraint_rows(self) -> np.ndarray:
        """How each limited signal, as a share of its limit, changes with the real unknowns.

        The axes are (signal and instant, frequency, unknown).
        """
        velocity = self._admittance @ self._unit_loss
        gains = np.stack([self._unit_loss, velocity / (1j * self.omega[:, None, None]), velocity], axis=1)
        limited = np.isfinite(self._bounds)
        rows = np.einsum("tf,fsj->stfj", self._waves, gains[:, limited] / self._bounds[limited][:, None])
        return np.concatenate([rows.real, -rows.imag], axis=-1).reshape(
            -1, len(self.omega), 2 * self._strokes
        )

    def _plan(self, force: np.ndarray, excitation: np.ndarray, feasible: bool = True) -> Plan:
        return Plan(
            self.omega, force, _matvec(self._admittance, force) + _matvec(self._free, excitation), feasible
        )

    def _shares(self, plan: Plan) -> np.ndarray:
        """Each signal at the instants as a share of its limit, by (kind, take-off, instant)."""
        signals = np.stack([plan.force, plan.velocity / (1j * self.omega[:, None]), plan.velocity])
        parts = np.concatenate([signals.real, -signals.imag], axis=1).transpose(0, 2, 1)
        return parts @ self._cosines_and_sines / self._bounds[..., None]

    def _unlimited_force(self, excitation: np.ndarray) -> np.ndarray:
        return -np.linalg.solve(2 * self._loss, _matvec(self._free, excitation)[..., None])[..., 0]

    def worthwhile(self, excitation: np.ndarray, prune: float) -> np.ndarray:
        """A mask of the frequencies to keep. Symmetric limits add only odd harmonics to a sine."""
        if not prune:
            return np.ones(len(self.omega), bool)
        force = self._unlimited_force(excitation)
        powers = np.sum(force.conj() * _matvec(self._loss, force), axis=1).real
        weakest = np.argsort(powers)
        kept = np.zeros(len(powers), bool)
        for index in weakest[np.cumsum(powers[weakest]) >= prune * powers.sum()]:
            kept[index :: 2 * (index + 1)] = True
        return kept

    def limited(self, excitation: np.ndarray, kept: np.ndarray | None = None) -> Plan:
        """The exact optimum under the limits, with force at the `kept` frequencies only."""
        kept = np.ones(len(self.omega), bool) if kept is None else kept
        force = self._unlimited_force(excitation) * kept[:, None]
        limited = np.isfinite(self._bounds)
        shares = self._shares(self._plan(force, excitation))[limited].ravel()
        if not (np.abs(shares) > 1).any():
            return self._plan(force, excitation)
        if (key := kept.tobytes()) not in self._searches:
            kinds = np.repeat(np.nonzero(limited)[0], len(self._waves))
            self._searches[key] = _LeastStep(self._constraint_rows()[:, kept].reshape(len(shares), -1), kinds)
        step, feasible = self._searches[key](shares, np.sqrt(np.vdot(force, _matvec(self._loss, force)).real))
        real, imaginary = np.split(step.reshape(kept.sum(), -1), 2, axis=1)
        force[kept] += _matvec(self._unit_loss[kept], real + 1j * imaginary)
        return self._plan(force, excitation, feasible)

    def penalised(self, excitation: np.ndarray, growth: float) -> Plan:
        """Maximises power - weight * (2-norm of the motion)^2, raising the weight until the limits hold.

        A force over its limit is then scaled down, at the motion's expense.
        """
        free = _matvec(self._free, excitation)
        plan = self._plan(self._unlimited_force(excitation), excitation)
        costs = 1 / (self.omega[:, None] * self._bounds[1]) ** 2 + 1 / self._bounds[2] ** 2
        weighted = _adjoint(self._admittance) * costs[:, None]
        curvature, slope = weighted @ self._admittance, _matvec(weighted, free)
        ratios = np.linalg.norm(curvature, axis=(1, 2)) / np.linalg.norm(self._loss, axis=(1, 2))

        def attempt(exponent: int) -> Plan:
            weight = _FIRST_WEIGHT / ratios.max() * growth**exponent
            force = -np.linalg.solve(self._loss + weight * curvature, (free / 2 + weight * slope)[..., None])
            return self._plan(force[..., 0], excitation)

        def holds(plan: Plan) -> bool:
            return bool(np.abs(self._shares(plan)[1:]).max() <= 1)

        if not holds(plan):
            # Bisection finds the weight at which raising it step by step would stop, in a few tries.
            exponents = range(int(np.log(_WEIGHT_RANGE * ratios.max() / ratios.min()) / np.log(growth)))
            exponent = bisect.bisect_left(exponents, True, key=lambda exponent: holds(attempt(exponent)))
            if exponent == len(exponents):
                raise SolverFailure("no penalty brings the motion within its limits. Widen them.")
            plan = attempt(exponent)
        excess = np.abs(self._shares(plan)[0]).max()
        if excess > 1:
            plan = self._plan(plan.force / excess, excitation)
            return dataclasses.replace(plan, feasible=bool(np.abs(self._shares(plan)).max() <= 1 + _ROUNDING))
        return plan


def _adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().transpose(0, 2, 1)


def _matvec(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]


class _LeastStep:
    """Finds the shortest x with abs(shares + rows x) <= 1, warm-started from the last active set.

    `kinds` marks each row as force (0), stroke (1) or velocity (2). If no such x exists, the stroke's rows
    share one slack variable and the velocity's another. These cost so much that they are about the least
    possible.
    """

    def __init__(self, rows: np.ndarray, kinds: np.ndarray) -> None:
        self._scale = 1 / np.linalg.norm(rows, axis=1).max()
        self._rows, self._kinds = rows * self._scale, kinds
        # An active-set method suits these dense rows, of which many are nearly parallel.
        self._program = QuadraticProgram(np.eye(rows.shape[1]), self._rows, 0, "daqp")

    def __call__(self, shares: np.ndarray, size: float) -> tuple[np.ndarray, bool]:
        """x, and whether it keeps every limit. `size` is about the largest that x could be."""
        zero = np.zeros(self._rows.shape[1])
        step = self._program.solve(zero, -1 - shares, 1 - shares)
        if step is not None:
            return step * self._scale, True
        rows = self._rows * (size / self._scale)
        slacks = (self._kinds[:, None] == [1, 2]) / _EXCESS_PENALTY**0.5
        both = np.block([[-rows, slacks], [rows, slacks]])
        step = least_distance(both, np.concatenate([shares - 1, -shares - 1]))
        if step is None:
            raise SolverFailure(
                "the optimiser found no plan. Check the limits, or give the body linear damping."
            )
        return step[:-2] * size, bool(step[-2:].max() < _NO_EXCESS)
