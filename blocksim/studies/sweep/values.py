"""Lists of values as people type them: `1,2,5`, `1:10` and `0.5:0.25:2`."""

from __future__ import annotations

import json
import math
import re
from decimal import Decimal
from typing import Any

from blocksim.errors import InputError, brief

# A longer range is taken for a slip in its step.
MOST_VALUES = 100_000

_NUMBER = re.compile(r"[-+]?(\d{1,30}\.?\d{0,30}|\.\d{1,30})([eE][-+]?\d{1,3})?", re.ASCII)


def parse_value(text: str) -> Any:
    """The value of the text as JSON, or else the text itself: an expression, a word or a path."""
    try:
        return json.loads(text, parse_constant=str)
    except (ValueError, RecursionError):
        return text


def parse_values(text: str) -> list[Any]:
    """The values between commas that are outside brackets. `first:last` and `first:step:last` are ranges."""
    values: list[Any] = []
    for item in _items(text):
        parts = [part.strip() for part in item.split(":")]
        if len(parts) > 1 and _NUMBER.fullmatch(parts[0]):
            values += _range(item, parts)
        elif _NUMBER.fullmatch(item):
            values.append(_plain(Decimal(item)))
        elif not item:
            raise InputError(
                f'{brief(text)} has an empty value. Write it as 1,2,5 or 1:10; empty text is "".'
            )
        else:
            values.append(parse_value(item))
    return values


def _items(text: str) -> list[str]:
    items, depth = [""], 0
    for token in re.findall(r'"[^"]*"|.', text, re.DOTALL):
        depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
        if token == "," and depth <= 0:
            items.append("")
        else:
            items[-1] += token
    return [item.strip() for item in items]


def _range(item: str, parts: list[str]) -> list[int | float]:
    """The values of a range. They are counted in decimals, so that 0.1:0.1:0.3 ends at exactly 0.3."""
    if len(parts) > 3 or not all(map(_NUMBER.fullmatch, parts)):
        raise InputError(f"{brief(item)} is not a range. Write first:last or first:step:last, in numbers.")
    first, last = Decimal(parts[0]), Decimal(parts[-1])
    step = Decimal(parts[1]) if len(parts) == 3 else Decimal(1)
    if not step or not 1 <= (last - first) / step < MOST_VALUES and first != last:
        raise InputError(
            f"{brief(item)} must give 2 to {MOST_VALUES:,} values. Write first:step:last, as in 1:0.5:3."
        )
    return [_plain(first + index * step) for index in range(int((last - first) / step) + 1)]


def _plain(number: Decimal) -> int | float:
    if not math.isfinite(number):
        raise InputError(f"{number} is too large for a number. Use a smaller one.")
    return int(number) if abs(number) < 2**53 and number == int(number) else float(number)
