"""Gathers the parts that the entry points need into the text of one LLVM module."""

from __future__ import annotations

import ast
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..linking import PARTS
from .expressions import Signature
from .statements import translate
from .values import Kind, Unsupported, constant, llvm_type

# LLVM's time grows faster than a function's length, so one of more lines is never copied into its caller.
_LONGEST_INLINED = 250
_PLAIN_LOOP = (
    '!{!"llvm.loop.vectorize.width", i32 1}',
    '!{!"llvm.loop.interleave.count", i32 1}',
    '!{!"llvm.loop.unroll.runtime.disable"}',
)


def module_text(entry_points: Mapping[str, Callable[..., Any]]) -> str:
    """Only the entry points are visible, under these names and as C functions."""
    return _Module(entry_points).text()


def _kind(annotation: str) -> Kind:
    is_tuple = annotation.startswith("tuple[")
    return tuple(annotation[len("tuple[") : -1].split(", ")) if is_tuple else annotation


class _Module:
    def __init__(self, entry_points: Mapping[str, Callable[..., Any]]) -> None:
        self._visible = {function: name for name, function in entry_points.items()}
        self._signatures: dict[Callable[..., Any], Signature] = {}
        self._pending: list[Callable[..., Any]] = []
        self._sources: dict[str, dict[str, ast.FunctionDef]] = {}
        self._arrays: dict[int, str] = {}
        self._lines: dict[str, None] = {}
        self._metadata: dict[str, str] = {}

    def text(self) -> str:
        for function in self._visible:
            self.signature(function)
        bodies = []
        while self._pending:
            bodies.append(self._define(self._pending.pop()))
        metadata = [f"{name} = {node}" for node, name in self._metadata.items()]
        return "\n".join([*self._lines, *bodies, *metadata])

    def signature(self, function: Callable[..., Any]) -> Signature:
        if function not in PARTS:
            raise Unsupported(f"{getattr(function, '__name__', 'the function')} is no part of the kernel")
        if function not in self._signatures:
            kinds = {name: _kind(annotation) for name, annotation in function.__annotations__.items()}
            symbol = self._visible.get(function, f"{function.__module__}.{function.__name__}")
            result = kinds.pop("return")
            self._signatures[function] = Signature(symbol, list(kinds.values()), result)
            self._pending.append(function)
        return self._signatures[function]

    def declare(self, routine: str, result: str, arguments: list[str]) -> None:
        self._lines[f"declare {result} @{routine}({', '.join(arguments)}) nounwind"] = None

    def array(self, values: np.ndarray) -> str:
        name = self._arrays.setdefault(id(values), f"@array{len(self._arrays)}")
        listed = ", ".join(str(constant(float(number))) for number in values.ravel())
        self._lines[f"{name} = private constant [{values.size} x double] [{listed}]"] = None
        return name

    def region(self, name: str) -> str:
        """A record's field is reached by its name alone, so no store elsewhere can change it."""
        root = self._node('!{!"kernel"}')
        kind = self._node(f'!{{!"{name}", {root}, i64 0}}')
        return ", !tbaa " + self._node(f"!{{{kind}, {kind}, i64 0}}")

    def _node(self, text: str) -> str:
        return self._metadata.setdefault(text, f"!{len(self._metadata)}")

    def _define(self, function: Callable[..., Any]) -> str:
        file, signature = function.__globals__["__file__"], self._signatures[function]
        if file not in self._sources:
            statements = ast.parse(Path(file).read_bytes()).body
            self._sources[file] = {
                each.name: each for each in statements if isinstance(each, ast.FunctionDef)
            }
        source, loops = self._sources[file][function.__name__], ""
        if not PARTS[function]:
            hints = ", ".join(map(self._node, _PLAIN_LOOP))
            loops = ", !llvm.loop " + self._node(f"distinct !{{!{len(self._metadata)}, {hints}}}")
        body = translate(self, source, function.__globals__, signature, loops)
        pairs = zip(signature.arguments, source.args.args)
        arguments = ", ".join(f"{llvm_type(kind)} %{argument.arg}.given" for kind, argument in pairs)
        linkage = "" if function in self._visible else "internal "
        head = f"define {linkage}{llvm_type(signature.result)} @{signature.symbol}({arguments}) nounwind"
        return "\n".join([head + " noinline" * (len(body) > _LONGEST_INLINED) + " {", *body, "}"])
