"""What a controller can find out about the preview at one of its inputs: its age, and where it was made."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from blocksim.model.block import Algorithm, Block, Context

from .attachments import Horizon

# Times that differ by less than this share of a sample are equal but for rounding.
_ROUNDING = 1e-6


class Renewal(NamedTuple):
    """A preview is made every `period` seconds from `offset` on, and is held in between."""

    period: float
    offset: float

    def age(self, t: float) -> float:
        """The seconds since the preview that is on the wire at time `t` was made."""
        samples = (t - self.offset) / self.period
        share = samples - math.floor(samples + _ROUNDING)
        return round(share, 9) * self.period if share > _ROUNDING else 0.0


def renewal(reader: Block, port: str) -> Renewal | None:
    """When the preview at this input is made, or None if it is new at each of the reader's samples."""
    context = reader.context
    horizon = context.attachment(port)
    if not isinstance(horizon, Horizon) or not horizon.steps:
        return None
    path = context.wiring.origins(context.name, port, Block)[0][0].block
    source = context.wiring.ask(path, lambda block: block)
    if not (source.holds_outputs and source.sample_time > 0 and reader.sample_time > 0):
        return None
    found = Renewal(source.sample_time, source.sample_offset)
    return found if any(found.age(reader.sample_offset + k * reader.sample_time) for k in (0, 1)) else None


def warn_if_stale(reader: Block, port: str) -> None:
    """For a controller that takes every preview to begin at the present time."""
    if found := renewal(reader, port):
        reader.context.warn(
            f"the preview at '{port}' is made every {found.period:g} s, but is read between those times as "
            "if it were new, so the control lags. Sample both blocks at the same times."
        )


def lost_horizon(context: Context, port: str) -> Horizon | None:
    """The timing of a preview that reaches this input through a block, such as a Gain, that drops it.

    All outputs must be traced by then, as they are in `checks`.
    """
    if isinstance(context.attachment(port), Horizon):
        return None
    wiring = context.wiring
    kinds: set[Any] = {wiring.ask(path, type) for path in wiring.blocks(Block)}
    makers: Any = (Algorithm, *(kind for kind in kinds if kind.attachment is not Block.attachment))
    elements = wiring.origins(context.name, port, makers)
    for path, output in sorted({origin[:2] for origins in elements for origin in origins}):
        horizon = wiring.ask(path, lambda block: block).attachment(output)
        if isinstance(horizon, Horizon) and horizon.steps and len(elements) % (horizon.steps + 1) == 0:
            return horizon
    return None
