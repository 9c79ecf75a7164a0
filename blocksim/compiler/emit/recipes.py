"""The LLVM IR of each operation, and of the routines that some of them call."""

from __future__ import annotations

import re
import struct
from collections.abc import Mapping, Sequence

from blocksim.compiler.graph import LIBM, TRUTHS

_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
ROUTINES = {op: op for op in LIBM} | {
    "sqrt": "llvm.sqrt.f64",
    "abs": "llvm.fabs.f64",
    "floor": "llvm.floor.f64",
    "whole": "llvm.floor.f64",
}

# `$` stands for the node's name and `a`, `b`, `c` for its arguments.
_KEEP_NAN = "$.n = fcmp uno double {a}, {a}\n$ = select i1 $.n, double {a}, double $.v"
_RECIPES = {
    "neg": "$ = fneg double {a}",
    **{
        op: f"$.c = fcmp {test} double {{a}}, 0.0\n$.v = select i1 $.c, double 1.0, double 0.0\n{_KEEP_NAN}"
        for op, test in (("gt", "ogt"), ("ge", "oge"), ("eq", "oeq"), ("ne", "one"))
    },
    **{
        op: f"$.c = fcmp {test} double {{a}}, {{b}}\n"
        f"$.v = select i1 $.c, double {{a}}, double {{b}}\n{_KEEP_NAN}"
        for op, test in (("min", "olt"), ("max", "ogt"))
    },
    "select": "$.c = fcmp one double {a}, 0.0\n$.v = select i1 $.c, double {b}, double {c}\n" + _KEEP_NAN,
    "least": "$.c = fcmp olt double {b}, {a}\n$ = select i1 $.c, double {b}, double {a}",
    "flag": "$.c = fcmp one double {a}, 0.0\n$ = select i1 $.c, double {b}, double {c}",
    "sign": """$.p = fcmp ogt double {a}, 0.0
$.m = fcmp olt double {a}, 0.0
$.v = select i1 $.m, double -1.0, double {a}
$ = select i1 $.p, double 1.0, double $.v""",
    # At or above zero while `b` has the sign `a`; NaN counts as a sign of its own.
    "margin": """$.p = fmul double {a}, {b}
$.s = fsub double $.p, 0x0010000000000000
$.b = call double @llvm.fabs.f64(double {b})
$.m = fneg double $.b
$.z = fcmp oeq double {a}, 0.0
$.v = select i1 $.z, double $.m, double $.s
$.u = fcmp uno double {b}, {b}
$.w = select i1 $.u, double 1.0, double -1.0
$.n = fcmp uno double {a}, {a}
$ = select i1 $.n, double $.w, double $.v""",
    # An ordered comparison is false for NaN, so any index lands inside the table.
    "read": """$.l = fcmp ogt double {a}, 0.0
$.a = select i1 $.l, double {a}, double 0.0
$.h = fcmp olt double $.a, {last}
$.b = select i1 $.h, double $.a, double {last}
$.i = fptosi double $.b to i64
$.p = getelementptr double, ptr {table}, i64 $.i
$ = load double, ptr $.p""",
    "segment": "$ = call double @segment(ptr {table}, double {last}, double {a})",
}
SEGMENT = """
define internal double @segment(ptr %knots, double %last, double %position) nounwind {
entry:
  %top = fptosi double %last to i64
  %count = add i64 %top, 1
  br label %search
search:
  %low = phi i64 [0, %entry], [%next.low, %search]
  %high = phi i64 [%count, %entry], [%next.high, %search]
  %sum = add i64 %low, %high
  %middle = lshr i64 %sum, 1
  %place = getelementptr double, ptr %knots, i64 %middle
  %knot = load double, ptr %place
  %beyond = fcmp ole double %knot, %position
  %after = add i64 %middle, 1
  %next.low = select i1 %beyond, i64 %after, i64 %low
  %next.high = select i1 %beyond, i64 %high, i64 %middle
  %open = icmp slt i64 %next.low, %next.high
  br i1 %open, label %search, label %found
found:
  %result = sitofp i64 %next.low to double
  ret double %result
}
"""
# Each panel's rows are summed side by side in one vector, a column at a time.
_PRODUCT = """
define internal void @product.HEIGHT(ptr %matrix, ptr %vector, ptr %results, i64 %panels, i64 %columns) #0 {
entry:
  br label %rows
rows:
  %panel = phi i64 [0, %entry], [%next.panel, %summed]
  %first = mul i64 %panel, %columns
  br label %terms
terms:
  %column = phi i64 [0, %rows], [%next.column, %terms]
  %sum = phi VECTOR [zeroinitializer, %rows], [%next.sum, %terms]
  %index = add i64 %first, %column
  %weights.at = getelementptr VECTOR, ptr %matrix, i64 %index
  %weights = load VECTOR, ptr %weights.at, align 8
  %value.at = getelementptr double, ptr %vector, i64 %column
  %value = load double, ptr %value.at
  %one = insertelement VECTOR undef, double %value, i32 0
  %all = shufflevector VECTOR %one, VECTOR undef, <HEIGHT x i32> zeroinitializer
  %term = fmul VECTOR %weights, %all
  %next.sum = fadd VECTOR %sum, %term
  %next.column = add i64 %column, 1
  %more.columns = icmp ult i64 %next.column, %columns
  br i1 %more.columns, label %terms, label %summed
summed:
  %result.at = getelementptr VECTOR, ptr %results, i64 %panel
  store VECTOR %next.sum, ptr %result.at, align 8
  %next.panel = add i64 %panel, 1
  %more.panels = icmp ult i64 %next.panel, %panels
  br i1 %more.panels, label %rows, label %done
done:
  ret void
}
""".replace("#0", "nounwind")

# The powers 1.5 and -1.5, as in gravity and in contact, are far quicker by way of a root.
POWER = """
define internal double @power(double %base, double %exponent) nounwind {
  %size = call double @llvm.fabs.f64(double %exponent)
  %has.root = fcmp oeq double %size, 1.5
  br i1 %has.root, label %rooted, label %general
general:
  %any = tail call double @pow(double %base, double %exponent)
  ret double %any
rooted:
  %root = call double @llvm.sqrt.f64(double %base)
  %product = fmul double %base, %root
  %is.positive = fcmp ogt double %exponent, 0.0
  br i1 %is.positive, label %positive, label %negative
positive:
  ret double %product
negative:
  %inverse = fdiv double 1.0, %product
  ret double %inverse
}
"""

ON_VECTORS = {*_ARITHMETIC, *TRUTHS, "neg", "min", "max", "select", "least", "flag", "sign", "spline", "edge"}
"""The operations that `instructions` can write for several lanes."""


def product_routine(height: int) -> str:
    return _PRODUCT.replace("VECTOR", "<HEIGHT x double>").replace("HEIGHT", str(height))


def literal(number: float) -> str:
    return "0x" + struct.pack(">d", number).hex()


def instructions(
    op: str, name: str, operands: Sequence[str], table: Mapping[str, str], lanes: int = 1
) -> str:
    """The lines that give `name` its value. `table` has the address and last index of one that is read."""
    if op in _ARITHMETIC:
        text = f"{name} = {_ARITHMETIC[op]} double {operands[0]}, {operands[1]}"
    elif op == "pow":
        text = f"{name} = call double @power(double {operands[0]}, double {operands[1]})"
    elif op in ROUTINES:
        text = f"{name} = call double @{ROUTINES[op]}({', '.join(f'double {each}' for each in operands)})"
    else:
        text = _RECIPES[op].replace("$", name).format(**dict(zip("abc", operands)), **table)
    if lanes == 1:
        return text
    text = re.sub(r"\b(double|i1)\b", rf"<{lanes} x \1>", text)
    return re.sub(r"(?<= )-?[01]\.0\b", lambda match: f"<{', '.join([f'double {match[0]}'] * lanes)}>", text)
