"""The benchmarks' tables in Markdown, and their places in docs/performance.md."""

from __future__ import annotations

import re
import sys
from pathlib import Path
from typing import Any

PAGE = Path(__file__).parents[2] / "docs" / "performance.md"
Row = tuple[Any, ...]


def table(head: Row, rows: list[Row]) -> str:
    def cell(value: Any) -> str:
        return (
            value
            if isinstance(value, str)
            else f"{float(f'{value:.3g}'):,g}"
            if value < 1e5
            else f"{value:,.0f}"
        )

    return "\n".join("| " + " | ".join(map(cell, row)) + " |" for row in [head, ("---",) * len(head), *rows])


def race_table(races: list[tuple[str, str, list[float]]]) -> str:
    """From the work, the peer, and the seconds of blocksim and of the peer."""
    rows = [(work, peer, ours, theirs, ours / theirs) for work, peer, (ours, theirs) in races]
    return table(("Work", "Beside", "blocksim, s", "Peer, s", "Ratio"), rows)


def publish(script: str, *parts: str) -> None:
    """Prints the parts. With --write they also replace the page's text between that script's marks."""
    print(*parts, sep="\n\n")
    if "--write" in sys.argv:
        name = Path(script).name
        before, _, after = re.split(f"<!-- (?:begin|end) {name} -->", PAGE.read_text(encoding="utf-8"))
        body = "\n\n".join([f"<!-- begin {name} -->", *parts, f"<!-- end {name} -->"])
        PAGE.write_text(before + body + after, encoding="utf-8")
