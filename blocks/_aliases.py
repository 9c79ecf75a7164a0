"""Keeps the module paths of release 1.0 working after their modules moved into folders."""

from __future__ import annotations

import importlib
import importlib.abc
import importlib.machinery
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any

# The old path below `blocksim.blocks`, and the new one below `blocksim`.
# `wec.aws` and `wec.hydro` became packages, which offer the old modules' names themselves.
_MOVED = {
    "_icons": "blocks._common.icons",
    "_realisations": "blocks._common.realisations",
    "_shared": "blocks._common.shared",
    "control._shooting": "blocks.control.predictive._shooting",
    "control._stages": "blocks.control.predictive._stages",
    "control.autoregression": "blocks.control.estimation.autoregression",
    "control.band_pass": "blocks.control.estimation.band_pass",
    "control.hybrid_mpc": "blocks.control.predictive.hybrid_mpc",
    "control.mpc": "blocks.control.predictive.mpc",
    "control.nonlinear_mpc": "blocks.control.predictive.nonlinear_mpc",
    "control.planning": "blocks.control.predictive.planning",
    "control.prediction": "blocks.control.predictive.prediction",
    "control.qp": "blocks.control.predictive.qp",
    "control.semi_active": "blocks.control.predictive.semi_active",
    "wec.annual_energy": "blocks.wec.energy.annual_energy",
    "wec.aws_controllers": "blocks.wec.aws.controllers",
    "wec.aws_model": "blocks.wec.aws.physics",
    "wec.bemio": "blocks.wec.hydro.readers.bemio",
    "wec.bodies": "blocks.wec.devices.bodies",
    "wec.capytaine_data": "blocks.wec.hydro.readers.capytaine_data",
    "wec.continuation": "blocks.wec.seas.continuation",
    "wec.convolution": "blocks.wec.devices.convolution",
    "wec.excitation": "blocks.wec.devices.excitation",
    "wec.force_estimators": "blocks.wec.control.force_estimators",
    "wec.fourier_control": "blocks.wec.control.fourier_control",
    "wec.fourier_optimum": "blocks.wec.control.fourier_optimum",
    "wec.harmonic_forces": "blocks.wec.devices.harmonic_forces",
    "wec.hdf5_process": "files.hdf5",
    "wec.hydro_checks": "blocks.wec.hydro.checks",
    "wec.hydro_files": "blocks.wec.hydro.readers.formats",
    "wec.hydro_parameters": "blocks.wec.hydro.parameters",
    "wec.hydro_summary": "blocks.wec.hydro.summary",
    "wec.hydro_text": "blocks.wec.hydro.readers.text",
    "wec.least_distance": "blocks.wec.hydro.least_distance",
    "wec.ndbc": "blocks.wec.seas.ndbc",
    "wec.nemoh": "blocks.wec.hydro.readers.nemoh",
    "wec.power_matrices": "blocks.wec.energy.power_matrices",
    "wec.radiation": "blocks.wec.hydro.radiation",
    "wec.radiation_memory": "blocks.wec.hydro.radiation_memory",
    "wec.rational": "blocks.wec.hydro.rational",
    "wec.records": "blocks.wec.seas.records",
    "wec.restraints": "blocks.wec.devices.restraints",
    "wec.sea": "blocks.wec.seas.sea",
    "wec.sea_files": "blocks.wec.seas.sea_files",
    "wec.sea_states": "blocks.wec.seas.sea_states",
    "wec.sea_summary": "blocks.wec.seas.summary",
    "wec.spectra": "blocks.wec.seas.spectra",
    "wec.take_off": "blocks.wec.devices.take_off",
    "wec.wamit": "blocks.wec.hydro.readers.wamit",
    "wec.wave_forces": "blocks.wec.devices.wave_forces",
    "wec.waves": "blocks.wec.seas.waves",
    "wec.yield_command": "blocks.wec.energy.yield_command",
}
ALIASES = {f"blocksim.blocks.{old}": f"blocksim.{new}" for old, new in _MOVED.items()}


class AliasImporter(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Answers the import of an old path with the very module that lies at the new one."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> importlib.machinery.ModuleSpec | None:
        return importlib.machinery.ModuleSpec(name, self) if name in ALIASES else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(ALIASES[module.__name__])


def moved_modules(package: str) -> Callable[[str], ModuleType]:
    """A package's `__getattr__`, so that `wec.waves` works without an import of its own, as it did."""

    def find(name: str) -> ModuleType:
        if f"{package}.{name}" not in ALIASES:
            raise AttributeError(f"module '{package}' has no attribute '{name}'")
        return importlib.import_module(f"{package}.{name}")

    return find
