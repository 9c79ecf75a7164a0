"""Checks that the excitation which reaches a body was computed for that body."""

from __future__ import annotations

import numpy as np

from blocksim.errors import InputError
from blocksim.model.block import Context

from ..hydro.coefficients import Hydro
from .cummins import CumminsBodies
from .wave_forces import HydroExcitation

_ADVICE = "Clear the excitation's hydro_file, and it takes the body's coefficients and motions."
# Two printings of one solver's run agree to this share.
_SAME_DATA = 1e-3


def compare_excitation(context: Context, hydro: Hydro) -> None:
    """Compares a body's coefficients with those of each HydroExcitation that reaches its input.

    A force for another motion raises InputError. Where arithmetic lies between the two, which may convert one
    into the other, it is a warning. So are other coefficients.
    """
    origins = context.wiring.origins(context.name, "excitation", HydroExcitation)
    _compare_others(context, hydro, {origin.block for sources in origins for origin in sources})
    for place, (dof, sources) in enumerate(zip(hydro.dofs, origins)):
        for path, _, element, is_unchanged in sources:
            if sum(source.block == path for source in sources) > 1:
                continue  # The user has mixed the motions on purpose.
            theirs = context.wiring.ask(path, lambda excitation: excitation.hydro)
            element %= len(theirs.dofs)  # A preview holds the forces many times over.
            other = theirs.dofs[element]
            is_same_file = theirs.hulls.keys() == hydro.hulls.keys() and _same_frequencies(theirs, hydro)
            if other.motion != dof.motion or (is_same_file and other.body != dof.body):
                reason = f"'{path}' gives the force on {other}, but it is wired to {dof}. {_ADVICE}"
                if is_unchanged:
                    raise InputError(reason, parameter="dofs")
                context.warn(reason)
            elif not np.isclose(theirs.density, hydro.density, rtol=_SAME_DATA):
                context.warn(
                    f"its water has a density of {hydro.density:g} kg/m3, but that of '{path}' has "
                    f"{theirs.density:g}. {_ADVICE}"
                )
            elif not _same_mode(hydro, place, theirs, element):
                context.warn(
                    f"'{path}' has other coefficients than this body, as from another file. {_ADVICE}"
                )


def _compare_others(context: Context, hydro: Hydro, compared: set[str]) -> None:
    """Those that reach the body by other ways, as through a delay, a controller or the input `force`."""
    wiring = context.wiring
    for path in wiring.blocks(HydroExcitation):
        if path in compared or context.name not in wiring.nearest_fed(path, CumminsBodies):
            continue
        theirs = wiring.ask(path, lambda excitation: excitation.hydro)
        for element, other in enumerate(theirs.dofs):
            alike = [place for place, dof in enumerate(hydro.dofs) if dof.motion == other.motion]
            if not alike:
                context.warn(f"'{path}' gives the force on {other}, which is none of its motions. {_ADVICE}")
            elif not any(_same_mode(hydro, place, theirs, element) for place in alike):
                context.warn(
                    f"'{path}' has other coefficients than this body, as from another file. {_ADVICE}"
                )


def _same_frequencies(first: Hydro, second: Hydro) -> bool:
    return first.omega.shape == second.omega.shape and np.allclose(first.omega, second.omega, rtol=_SAME_DATA)


def _same_mode(first: Hydro, one: int, second: Hydro, other: int) -> bool:
    pairs = [(first.added_mass[:, one, one], second.added_mass[:, other, other])]
    if first.headings.size and np.array_equal(first.headings, second.headings):
        pairs.append((first.excitation[..., one], second.excitation[..., other]))
    # WAMIT's report rounds phases to whole degrees, which is up to 1% of a force.
    return _same_frequencies(first, second) and all(
        np.abs(ours - theirs).max() <= share * np.abs(ours).max()
        for (ours, theirs), share in zip(pairs, (_SAME_DATA, 0.01))
    )
