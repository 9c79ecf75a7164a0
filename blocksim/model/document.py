"""The diagram file as plain JSON data: reading it, checking its shape and writing it stably."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

from blocksim import limits
from blocksim.errors import InputError, brief, suggest
from blocksim.files.storage import Warn, read_text

from .expressions import is_name
from .settings import METRIC_KEYS, Solver

FORMAT = 1
Document = dict[str, Any]

SECTIONS: dict[str, type] = {
    "$schema": str,
    "format": int,
    "name": str,
    "description": str,
    "parameters": dict,
    "solver": dict,
    "blocks": dict,
    "wires": list,
    "log": list,
    "metrics": dict,
    "notes": list,
}
_BLOCK_KEYS: dict[str, type] = {"type": str, "params": dict, "position": list, "flipped": bool}
_WIRE_KEYS: dict[str, type] = {"from": str, "to": str, "points": list}
_NOTE_KEYS: dict[str, type] = {"text": str, "position": list}
_KINDS = {str: "text", int: "a whole number", dict: "an object {...}", list: "a list", bool: "true or false"}
_LINE_LENGTH = 110
_DEEPEST = 4 * limits.NESTING + 16


def read(path: Path, warn: Warn) -> Document:
    text = read_text(path, warn, limits.DIAGRAM_BYTES)
    try:
        document = json.loads(text, object_pairs_hook=_without_repeats, parse_constant=_refuse_constant)
        _check_values(document, 0)
        if isinstance(document, dict) and "format" not in document:
            raise InputError(f'it has no "format" key, so it is not a diagram. Add "format": {FORMAT}.')
        check(document)
    except json.JSONDecodeError as error:
        raise InputError(
            f"'{path}' is not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}. "
            "Look there for a comment, a decimal comma, a curly quote, or a missing or extra comma."
        ) from None
    except InputError as error:
        raise InputError(f"in '{path}', {error.reason}") from None
    except (RecursionError, ValueError):
        raise InputError(f"'{path}' nests too deeply or holds an endless number. Simplify it.") from None
    return document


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


def check(document: Any) -> None:
    """Checks the shape alone. A wrong type or an open input is left for the compiler, so the file opens."""
    if isinstance(document, dict) and (version := document.get("format", FORMAT)) != FORMAT:
        raise InputError(
            f"the format is {brief(version)}, and this release reads format {FORMAT}. "
            "Upgrade blocksim if a later release wrote the file."
        )
    _check_object(document, "the diagram", SECTIONS)
    for name in document.get("parameters", {}):
        check_parameter_name(name)
    _check_keys(document.get("solver", {}), "the solver", Solver.declarations())
    blocks = document.get("blocks", {})
    if len(blocks) > limits.BLOCKS:
        raise InputError(f"there are more than the limit of {limits.BLOCKS} blocks. Use vector signals.")
    for name, block in blocks.items():
        check_block_name(name)
        _check_object(block, f"block '{name}'", _BLOCK_KEYS, required=("type",))
        _check_point(block.get("position", [0, 0]), f"block '{name}'")
    for number, wire in enumerate(document.get("wires", []), 1):
        _check_object(wire, f"wire {number}", _WIRE_KEYS, required=("from", "to"))
        for point in wire.get("points", []):
            _check_point(point, f"wire {number}")
        for end in (wire["from"], wire["to"]):
            if (name := end.partition(".")[0]) not in blocks:
                raise InputError(f"wire {number} names '{name}', which is no block. {suggest(name, blocks)}")
    if not all(isinstance(signal, str) for signal in document.get("log", [])):
        raise InputError('"log" must list signals as text, such as "plant.out".')
    for name, metric in document.get("metrics", {}).items():
        kinds: dict[str, type] = dict.fromkeys(METRIC_KEYS, object) | {"signal": str}
        _check_object(metric, f"metric '{name}'", kinds, required=("signal",))
    for number, note in enumerate(document.get("notes", []), 1):
        _check_object(note, f"note {number}", _NOTE_KEYS, required=("text",))
        _check_point(note.get("position", [0, 0]), f"note {number}")


def check_block_name(name: Any) -> None:
    if not isinstance(name, str) or not name.strip() or re.search(r"[./\x00-\x1f]", name):
        raise InputError(f"{brief(name)} cannot name a block. Use one line of text without '.' or '/'.")


def check_parameter_name(name: Any) -> None:
    if not isinstance(name, str) or not is_name(name):
        raise InputError(f"{brief(name)} cannot name a parameter. Use letters, digits and '_', as in k_1.")


def _check_keys(value: dict[str, Any], place: str, known: Collection[str]) -> None:
    for key in value:
        if key not in known:
            raise InputError(f"{place} has the unknown key '{key}'. {suggest(key, known)}")


def _check_object(value: Any, place: str, kinds: dict[str, type], required: tuple[str, ...] = ()) -> None:
    if not isinstance(value, dict):
        raise InputError(f"{place} is {brief(value)}. It must be an object {{...}}.")
    _check_keys(value, place, kinds)
    for key in required:
        if key not in value:
            raise InputError(f"{place} lacks the key '{key}'. Add it.")
    for key, item in value.items():
        if not isinstance(item, kinds[key]):
            raise InputError(f"'{key}' of {place} is {brief(item)}. It must be {_KINDS[kinds[key]]}.")


def _check_point(point: Any, place: str) -> None:
    is_pair = isinstance(point, list) and len(point) == 2
    if not (is_pair and all(isinstance(value, int | float) and abs(value) <= 1e7 for value in point)):
        raise InputError(f"{place} has the point {brief(point)}. Give [x, y], each within 1e7.")


def dumps(document: Document) -> str:
    """One block or wire a line where it fits, so that diffs are small."""
    return _layout(document, 0, 0) + "\n"


def _refuse_object(value: object) -> None:
    raise InputError(
        f"the diagram holds a {type(value).__name__}, which a file cannot. Give the path of its data instead."
    )


def _layout(value: Any, depth: int, used: int, spread: bool = False) -> str:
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
