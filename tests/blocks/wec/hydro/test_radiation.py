"""Ogilvie's relations and the passive fit."""

import numpy as np
import pytest

from blocksim import InputError
from blocksim.blocks.wec.hydro.radiation import fit_radiation
from blocksim.blocks.wec.hydro.radiation_memory import (
    impulse_response,
    infinite_added_mass,
    memory_added_mass,
)
from blocksim.blocks.wec.hydro.rational import Samples, _constrained_poles
from blocksim.blocks.wec.hydro.readers.formats import read_hydro
from support import ROOT, shared

OMEGA = np.arange(1, 601) * 0.02


def resonance(omega, peak=1.0, width=0.6):
    s = 1j * omega
    return width * s / (s**2 + width * s + peak**2)


def least_damping(fit):
    """Over far more frequencies than the fit itself checks, as a share of the most."""
    poles, axes = np.linalg.eig(fit.A)
    omega = np.concatenate([np.geomspace(1e-4, 1e4, 3000), np.linspace(0.001, 10, 8000)])
    terms = np.einsum("ik,kj->kij", fit.C @ axes, np.linalg.solve(axes, fit.B))
    memory = np.tensordot(1 / (1j * omega[:, None] - poles), terms, 1)
    levels = np.linalg.eigvalsh(memory + memory.conj().transpose(0, 2, 1))
    return levels.min() / levels.max()


def test_ogilvie_relations_against_a_closed_form():
    memory, times = resonance(OMEGA), np.linspace(1, 10, 19)
    rate = np.sqrt(1 - 0.09)
    expected = 0.6 * np.exp(-0.3 * times) * (np.cos(rate * times) - 0.3 / rate * np.sin(rate * times))
    assert impulse_response(OMEGA, memory.real, times) == pytest.approx(expected, abs=1e-3)
    assert memory_added_mass(OMEGA, memory.real) == pytest.approx(memory.imag / OMEGA, abs=6e-3)
    assert infinite_added_mass(OMEGA, memory.real, 3 + memory.imag / OMEGA) == pytest.approx(3, abs=1e-3)


def test_a_rational_memory_is_recovered_with_few_states():
    memory = 1e5 * (resonance(OMEGA) + resonance(OMEGA, 1.8, 0.2))
    fit = fit_radiation(OMEGA, memory.real, 2e4 + memory.imag / OMEGA)
    assert fit.order == 5 and fit.error < 1e-6
    assert fit.added_mass[0, 0] == pytest.approx(2e4)
    assert np.abs(np.linalg.eigvals(fit.A)[:, None] - np.roots([1, 0.2, 1.8**2])).min() < 1e-6


def test_damping_alone_is_enough():
    damping = OMEGA**3 * np.exp(-(OMEGA**2))
    fit = fit_radiation(OMEGA, damping)
    assert fit.coefficients(OMEGA[:100])[1].ravel() == pytest.approx(damping[:100], abs=0.01 * damping.max())


def test_the_order_follows_the_tolerance():
    hydro = read_hydro(ROOT / "diagrams/data/sphere.nc")
    rough, fine = (
        fit_radiation(hydro.omega, hydro.damping, hydro.added_mass, tolerance=t) for t in (0.05, 1e-3)
    )
    assert rough.order < fine.order and fine.error <= 1e-3 < rough.error <= 0.05


@pytest.mark.parametrize(
    ("name", "dofs"),
    [
        ("sphere/capytaine_old", "heave"),
        ("sphere/nemoh3", "all"),
        ("rm3/wamit", "heave"),
        ("rm3/bemio_old", "all"),
    ],
)
def test_flawed_data_give_stable_passive_models(name, dofs):
    hydro = read_hydro(shared(f"data/bem/{name}"), dofs)
    fit = fit_radiation(hydro.omega, hydro.damping, hydro.added_mass, inertia=1e5)
    assert np.linalg.eigvals(fit.A).real.max() < 0
    assert least_damping(fit) > -1e-12


@pytest.mark.parametrize("seed", range(6))
def test_data_that_are_far_from_passive_give_a_passive_model(seed):
    chance, omega = np.random.default_rng(seed), OMEGA[4:300:5]
    memory = sum(
        resonance(omega, *chance.uniform([0.5, 0.1], [3, 1]))[:, None, None]
        * (chance.normal(size=(2, 2)) + np.eye(2))
        for _ in range(3)
    )
    fit = fit_radiation(omega, memory.real, memory.imag / omega[:, None, None])
    assert np.linalg.eigvals(fit.A).real.max() < 0
    assert least_damping(fit) > -1e-12


def test_real_poles_that_are_widened_alike_stay_distinct():
    samples = Samples(OMEGA, OMEGA[:, None], np.ones(len(OMEGA)), 1.0)
    assert len(set(_constrained_poles(np.array([-1e-5, -2e-5, -3e-5]), samples))) == 3


def test_a_mode_that_makes_no_waves_gets_no_states():
    assert fit_radiation(OMEGA, 0 * OMEGA, 5 + 0 * OMEGA).order == 0


def test_too_few_frequencies_are_refused():
    with pytest.raises(InputError, match="at least 8"):
        fit_radiation([1, 2], [1, 1])
