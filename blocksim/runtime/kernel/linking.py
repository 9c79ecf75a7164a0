"""Marks the functions that make up the kernel. `translation` says what they may contain."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

PARTS: dict[Callable[..., Any], bool] = {}
"""Each such function, and whether its loops are to use vector instructions."""


def part(function: Function) -> Function:
    """A function that is compiled for the types that it is annotated with. Only other parts can call it."""
    PARTS[function] = False
    return function


def vector_part(function: Function) -> Function:
    """A part whose loops are long and simple enough to repay the time that it takes to vectorise them."""
    PARTS[function] = True
    return function
