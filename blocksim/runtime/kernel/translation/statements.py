"""Translates the body of a function. Each variable gets a place on the stack, which LLVM then removes."""

from __future__ import annotations

import ast
from typing import Any

from .expressions import Expressions, Place, Signature, Surroundings
from .values import Kind, Unsupported, Value, constant, llvm_type, widest


def translate(
    module: Surroundings, source: ast.FunctionDef, scope: dict[str, Any], signature: Signature, loops: str
) -> list[str]:
    """The function's instructions. Its arguments are named as in the source. `loops` is their metadata."""
    names = [argument.arg for argument in source.args.args]
    variables = dict(zip(names, signature.arguments))
    while True:
        body = _Statements(module, scope, variables, signature.result, loops)
        for name, kind in zip(names, signature.arguments):
            body.assign(ast.Name(name), Value(kind, f"%{name}.given"))
        body.run(source.body)
        # What was written before a variable widened took it for the narrower type.
        if not body.has_widened:
            break
    places = [f"%{name}.at = alloca {llvm_type(kind)}" for name, kind in variables.items()]
    return ["start:", *places, *body.lines, "ret void" if signature.result == "None" else "unreachable"]


class _Statements(Expressions):
    def __init__(
        self,
        module: Surroundings,
        scope: dict[str, Any],
        variables: dict[str, Kind],
        result: Kind,
        loops: str,
    ) -> None:
        super().__init__(module, scope, variables)
        self.has_widened, self._result, self._metadata = False, result, loops
        self._loops: list[tuple[str, str]] = []

    def run(self, statements: list[ast.stmt]) -> None:
        for statement in statements:
            try:
                self._statement(statement)
            except Unsupported as error:
                place = self.scope["__file__"], statement.lineno, None, ast.unparse(statement)
                raise SyntaxError(str(error), place) from None

    def assign(self, target: ast.expr, value: Value) -> None:
        if isinstance(target, ast.Tuple):
            if not isinstance(value.kind, tuple) or len(value.kind) != len(target.elts):
                raise Unsupported(f"{value.kind} does not unpack into {len(target.elts)} values")
            for pair in zip(target.elts, value.text):
                self.assign(*pair)
            return
        if isinstance(target, ast.Name):
            if target.id == "_":
                return
            before = self.variables.setdefault(target.id, value.kind)
            self.variables[target.id] = widest(before, value.kind)
            self.has_widened |= self.variables[target.id] != before
        self.store(self.place(target), value)

    def _statement(self, node: ast.stmt) -> None:
        match node:
            case ast.Expr(ast.Constant()) | ast.Pass():
                pass
            case ast.Expr(expression):
                self.value(expression)
            case ast.Assign(targets, expression):
                value = self.value(expression)
                for target in targets:
                    self.assign(target, value)
            case ast.AugAssign(target, operator, expression):
                place = self.place(target)
                value = self.operate(type(operator).__name__, self.load(place), self.value(expression))
                if isinstance(target, ast.Name):
                    self.assign(target, value)
                else:
                    self.store(place, value)
            case ast.Return(returned):
                operand = self.packed(self.widen(self.value(returned), self._result)) if returned else "void"
                self.lines.append(f"ret {operand}")
                self.begin(self.name())
            case ast.If(test, body, otherwise):
                yes, no, end = self.name(), self.name(), self.name()
                self.branch(self.condition(test), yes, no, yes)
                self.run(body)
                self.jump(end, no)
                self.run(otherwise)
                self.jump(end, end)
            case ast.Continue() | ast.Break():
                self.jump(self._loops[-1][isinstance(node, ast.Break)])
            case ast.While(test, body, []):
                head, inside, end = self.name(), self.name(), self.name()
                self.jump(head, head)
                self.branch(self.condition(test), inside, end, inside)
                self._pass(body, end)
                self._repeat(head, end)
            case ast.For(target, ast.Tuple() | ast.Name() as items, body, []):
                end = self.name()
                for item in self.value(items).text:
                    self.assign(target, item)
                    self._pass(body, end)
                self.jump(end, end)
            case ast.For(target, ast.Call(function, limits, []), body, []) if self.outer(function) is range:
                self._count(target, limits, body)
            case _:
                raise Unsupported("this statement has no translation")

    def _pass(self, body: list[ast.stmt], end: str) -> None:
        """One pass through a loop, which `break` leaves for the block `end`."""
        following = self.name()
        self._loops.append((following, end))
        self.run(body)
        self._loops.pop()
        self.jump(following, following)

    def _repeat(self, head: str, end: str) -> None:
        self.lines.append(f"br label %{head}{self._metadata}")
        self.begin(end)

    def _count(self, target: ast.expr, limits: list[ast.expr], body: list[ast.stmt]) -> None:
        values = [self.widen(self.value(limit), "int") for limit in limits]
        start, stop = values[:2] if len(values) > 1 else (constant(0), values[0])
        stride = values[2] if len(values) > 2 else constant(1)
        counter, head, inside, end = self.name(), self.name(), self.name(), self.name()
        self.variables[f"count.{counter}"] = "int"
        place = Place("int", f"%count.{counter}.at")
        self.store(place, start)
        self.jump(head, head)
        index, is_rising = self.load(place), self.compare("Gt", stride, constant(0))
        goes_on = self.select(is_rising, self.compare("Lt", index, stop), self.compare("Gt", index, stop))
        self.branch(goes_on, inside, end, inside)
        self.assign(target, index)
        self._pass(body, end)
        self.store(place, self.operate("Add", index, stride))
        self._repeat(head, end)
