"""The text of a diagram file: strict JSON on the way in, and a stable layout on the way out."""

from __future__ import annotations

import json
import math
import re
from pathlib import Path
from typing import Any

from blocksim import limits
from blocksim.errors import InputError, brief

from .storage import Warn, read_text

_LINE_LENGTH = 110
# A subsystem adds four levels (blocks, its name, params, diagram). The rest is room for a parameter's value.
_DEEPEST = 4 * limits.NESTING + 16


def read_json(path: Path, warn: Warn) -> Any:
    """The JSON data in a file. Repeated keys, NaN, infinity and broken Unicode raise InputError."""
    text = read_text(path, warn, limits.DIAGRAM_BYTES)
    try:
        data = json.loads(text, object_pairs_hook=_without_repeats, parse_constant=_refuse_constant)
        _check_values(data, 0)
    except json.JSONDecodeError as error:
        raise InputError(
            f"'{path}' is not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}. "
            "Look there for a comment, a decimal comma, a curly quote, or a missing or extra comma."
        ) from None
    except InputError as error:
        raise InputError(f"in '{path}', {error.reason}") from None
    except (RecursionError, ValueError):
        raise InputError(f"'{path}' nests too deeply or holds an endless number. Simplify it.") from None
    return data


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise InputError(f"the key '{key}' appears twice in one object. Rename or remove one.")
        found[key] = value
    return found


def _refuse_constant(word: str) -> None:
    raise InputError(f'{word} is not a JSON number. For infinity write "inf", in quotes.')


def _check_values(value: Any, depth: int) -> None:
    if depth > _DEEPEST:
        raise InputError(f"values nest deeper than the limit of {limits.NESTING} subsystems. Flatten some.")
    if isinstance(value, float) and not math.isfinite(value):
        raise InputError('a number is too large. For infinity write "inf", in quotes.')
    if isinstance(value, str) and re.search("[\ud800-\udfff]", value):
        raise InputError(f"the text {brief(value)} holds half a Unicode character. Type it again.")
    if isinstance(value, dict | list):
        for item in [*value, *value.values()] if isinstance(value, dict) else value:
            _check_values(item, depth + 1)


def dumps(document: dict[str, Any]) -> str:
    """The text of a diagram file, with one block or wire a line where it fits, so that diffs are small."""
    return _layout(document, 0, 0) + "\n"


def _refuse_object(value: object) -> None:
    raise InputError(
        f"the diagram holds a {type(value).__name__}, which a file cannot. Give the path of its data instead."
    )


def _layout(value: Any, depth: int, used: int, spread: bool = False) -> str:
    """A value as JSON, on one line if it fits after `used` characters at this `depth` and is not `spread`."""
    flat = json.dumps(value, ensure_ascii=False, allow_nan=False, default=_refuse_object)
    if not value or not isinstance(value, dict | list):
        return flat
    is_row = isinstance(value, list) and not any(isinstance(item, dict | list) for item in value)
    if is_row or (depth and not spread and 2 * depth + used + len(flat) < _LINE_LENGTH):
        return flat
    if isinstance(value, list):
        lines, brackets = [_layout(item, depth + 1, 0) for item in value], "[]"
    else:
        lines, brackets = [], "{}"
        for key, item in value.items():
            label = json.dumps(key, ensure_ascii=False) + ": "
            lines.append(label + _layout(item, depth + 1, len(label), key in ("blocks", "wires", "metrics")))
    indent = "\n" + "  " * (depth + 1)
    return brackets[0] + indent + ("," + indent).join(lines) + "\n" + "  " * depth + brackets[1]
