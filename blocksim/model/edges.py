"""Edge detection, for resets and triggers."""

from __future__ import annotations

from typing import Any

import numpy as np

UNSEEN = 2.0
"""The level before the signal is first read. No change from it counts as an edge."""


def _for_edges(value: Any) -> Any:
    return value.edge() if hasattr(value, "edge") else value


def detect_edge(kind: str, level: Any, signal: Any) -> tuple[Any, Any]:
    """Whether the signal has just made an edge of this `kind` (rising, falling or either), and its new level.

    Reaching zero is an edge and so is leaving it, but passing through zero is only one edge. The caller keeps
    the `level` from call to call. It is the signal's sign, or, while the signal is zero, half the sign that
    it had before.
    """
    sign = np.sign(np.frompyfunc(_for_edges, 1, 1)(signal) if np.asarray(signal).dtype == object else signal)
    rising = ((level == -1) & (sign >= 0)) | ((sign > 0) & ((level == 0) | (level == 0.5)))
    falling = ((level == 1) & (sign <= 0)) | ((sign < 0) & ((level == 0) | (level == -0.5)))
    at_zero = np.where(np.abs(level) == 1, level / 2, np.where(level == UNSEEN, 0.0, level))
    edge = {"rising": rising, "falling": falling, "either": rising | falling}[kind]
    return edge, np.where(sign == 0, at_zero, sign)
