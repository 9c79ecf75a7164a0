"""Warnings about settings that are allowed, but are seldom what the user meant."""

from __future__ import annotations

from collections.abc import Iterator

from blocksim.errors import suggest
from blocksim.model.nesting import Part

from .flatten import Flat

# A warning names no more blocks than this, so that it can be read.
_MOST_NAMED = 6


def likely_slips(flat: Flat) -> list[str]:
    """The warnings. Call it after tracing, since a controller reads its model's parameters only then."""
    return [*_unused_parameters(flat), *shared_seeds(flat)]


def _unused_parameters(flat: Flat) -> Iterator[str]:
    blocks = {path: instance.block for path, instance in flat.instances.items()} | flat.subsystems
    for path, block in blocks.items():
        given = vars(block).get("parameters")
        if not given or not isinstance(given, dict):
            continue
        for part in (value for value in vars(block).values() if isinstance(value, Part)):
            used = sorted(part.reads.intersection(part.scope().names()).difference(given))
            for name in (name for name in given if name not in part.reads):
                hint = suggest(name, used)
                yield (
                    f"block '{path}': nothing inside uses the parameter '{name}', so its value has no "
                    f"effect. {hint if hint.startswith('Did') else 'Check its spelling, or remove it.'}"
                )


def shared_seeds(flat: Flat) -> Iterator[str]:
    """Blocks that draw random samples have a `noise_seed`."""
    users: dict[int, list[str]] = {}
    for path, instance in flat.instances.items():
        if (seed := getattr(instance.block, "noise_seed", None)) is not None:
            users.setdefault(seed, []).append(f"'{path}'")
    for seed, names in users.items():
        if len(names) > _MOST_NAMED:
            names[_MOST_NAMED - 1 :] = [f"{len(names) - _MOST_NAMED + 1} more"]
        if len(names) > 1:
            yield (
                f"the Noise blocks {', '.join(names[:-1])} and {names[-1]} have the same seed, {seed}, so "
                "they draw the same random numbers. For independent noise, give each its own seed."
            )
