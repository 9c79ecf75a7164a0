"""Translates the kernel's functions, which are written in a small part of Python, into LLVM IR.

That part is what C could say as well. Its values are `int`, `float`, `bool`, the pointers and records of
`native`, and tuples of these. It has assignments, `if`, `while`, and `for` over a range or a tuple; calls of
other parts, of `native`, and of the usual functions of `math` and NumPy on numbers. Any other name is a
constant of the module: a number, a tuple, or an array of floats. A variable has one type throughout its
function, the widest that it is given.

Nothing raises and nothing is checked: a float divided by zero is infinite.

Read `values` (types and instructions), `expressions`, `statements` and then `module`.
"""
