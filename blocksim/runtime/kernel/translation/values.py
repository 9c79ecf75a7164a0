"""The types of the kernel's values, and the instructions that work on them."""

from __future__ import annotations

import struct
from typing import Any, NamedTuple

from ..record import ASSIGNMENT, RUN, TAPE

NUMBERS = ("bool", "int", "float")
"""From the narrowest to the widest. Types go by the names that annotations give them."""
POINTERS = {"Doubles": "float", "Integers": "int"}
RECORDS: dict[str, Any] = {"RunRecord": RUN, "Tape": TAPE, "Assignment": ASSIGNMENT}

_IN_LLVM = {"bool": "i1", "int": "i64", "float": "double", "None": "void"}
_WIDENINGS = {("bool", "int"): "zext", ("bool", "float"): "uitofp", ("int", "float"): "sitofp"}

Kind = Any
"""The name of a type, or a tuple of such names."""


class Unsupported(Exception):
    """The source says something that has no translation."""


class Value(NamedTuple):
    kind: Kind
    text: Any
    """The operand as LLVM writes it, or for a tuple its Values."""

    def __str__(self) -> str:
        return f"{llvm_type(self.kind)} {self.text}"


def llvm_type(kind: Kind) -> str:
    if isinstance(kind, tuple):
        return "{" + ", ".join(map(llvm_type, kind)) + "}"
    return "ptr" if kind in POINTERS or kind in RECORDS else _IN_LLVM[kind]


def constant(number: Any) -> Value:
    if isinstance(number, bool):
        return Value("bool", str(number).lower())
    if isinstance(number, int):
        return Value("int", str(int(number)))
    if isinstance(number, float):
        return Value("float", "0x" + struct.pack(">d", number).hex())
    if isinstance(number, tuple):
        return tuple_of([constant(item) for item in number])
    raise Unsupported(f"{number!r} is no number")


def tuple_of(values: list[Value]) -> Value:
    return Value(tuple(value.kind for value in values), values)


def widest(*kinds: Kind) -> Kind:
    """The type that can hold all of these."""
    if len(set(kinds)) == 1:
        return kinds[0]
    if all(kind in NUMBERS for kind in kinds):
        return max(kinds, key=NUMBERS.index)
    if all(isinstance(kind, tuple) and len(kind) == len(kinds[0]) for kind in kinds):
        return tuple(widest(*items) for items in zip(*kinds))
    raise Unsupported(f"no one type holds {' and '.join(map(str, kinds))}")


class Builder:
    """The instructions of one function. `block` is the one being written."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.block, self._names = "start", 0

    def name(self) -> str:
        self._names += 1
        return f"v{self._names}"

    def emit(self, kind: Kind, instruction: str) -> Value:
        name = "%" + self.name()
        self.lines.append(f"{name} = {instruction}")
        return Value(kind, name)

    def begin(self, block: str) -> None:
        self.lines.append(f"{block}:")
        self.block = block

    def jump(self, block: str, then: str | None = None) -> None:
        """Ends this block. What follows goes into the block `then`, or into one that is never reached."""
        self.lines.append(f"br label %{block}")
        self.begin(then or self.name())

    def branch(self, condition: Value, yes: str, no: str, then: str) -> None:
        self.lines.append(f"br {self.truth(condition)}, label %{yes}, label %{no}")
        self.begin(then)

    def widen(self, value: Value, kind: Kind) -> Value:
        if value.kind == kind:
            return value
        if isinstance(kind, tuple) and widest(value.kind, kind) == kind:
            return tuple_of([self.widen(*pair) for pair in zip(value.text, kind)])
        if (value.kind, kind) not in _WIDENINGS:
            raise Unsupported(f"{value.kind} is given where {kind} is needed")
        return self.emit(kind, f"{_WIDENINGS[value.kind, kind]} {value} to {llvm_type(kind)}")

    def alike(self, *values: Value, least: str = "bool") -> list[Value]:
        kind = widest(least, *(value.kind for value in values))
        return [self.widen(value, kind) for value in values]

    def truth(self, value: Value) -> Value:
        return value if value.kind == "bool" else self.compare("NotEq", value, constant(0))

    def compare(self, test: str, a: Value, b: Value) -> Value:
        """`test` is the operator's name in `ast`. Only `!=` is true of NaN."""
        a, b = self.alike(a, b, least="int")
        code = {"Lt": "lt", "LtE": "le", "Gt": "gt", "GtE": "ge", "Eq": "eq", "NotEq": "ne"}[test]
        if a.kind == "float":
            return self.emit("bool", f"fcmp {'u' if code == 'ne' else 'o'}{code} {a}, {b.text}")
        return self.emit("bool", f"icmp {'' if code in ('eq', 'ne') else 's'}{code} {a}, {b.text}")

    def select(self, condition: Value, yes: Value, no: Value) -> Value:
        yes, no = self.alike(yes, no)
        return self.emit(yes.kind, f"select {condition}, {yes}, {no}")

    def packed(self, value: Value) -> str:
        """As one operand, which for a tuple is a structure."""
        if not isinstance(value.kind, tuple):
            return str(value)
        whole = Value(value.kind, "undef")
        for index, item in enumerate(value.text):
            whole = self.emit(value.kind, f"insertvalue {whole}, {item}, {index}")
        return str(whole)

    def unpacked(self, whole: Value) -> Value:
        if not isinstance(whole.kind, tuple):
            return whole
        return tuple_of([self.emit(kind, f"extractvalue {whole}, {i}") for i, kind in enumerate(whole.kind)])

    def join(self, arrivals: list[tuple[str, Value]]) -> Value:
        """The value of whichever path was taken. Each has jumped to its block, which is written here."""
        kind, end = widest(*(value.kind for _, value in arrivals)), self.name()
        sources = []
        for block, value in arrivals:
            self.lines.append("unreachable")
            self.begin(block)
            operand = self.packed(self.widen(value, kind)).rpartition(" ")[2]
            sources.append(f"[{operand}, %{block}]")
            self.jump(end)
        self.lines.append("unreachable")
        self.begin(end)
        return self.unpacked(self.emit(kind, f"phi {llvm_type(kind)} {', '.join(sources)}"))
