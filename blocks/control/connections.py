"""How a take-off, a mooring or a controller is joined to the degrees of freedom.

A stroke is the displacement that such a device works on, such as the distance between two bodies.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from blocksim.errors import InputError, WidthError
from blocksim.model.block import Context
from blocksim.model.parameters import Matrix

from .attachments import MechanicalModel


def connection_parameter() -> Matrix:
    return Matrix(
        None, "A row for each stroke, as [1, -1] between two bodies; unset holds each to the ground"
    )


def connection_matrix(connection: np.ndarray | None, size: int) -> np.ndarray:
    """The checked matrix that takes `size` positions to the strokes; the identity if it is unset.

    Its transpose takes the forces along the strokes to the forces on the bodies.
    """
    if connection is None:
        return np.eye(size)
    if not connection.any(axis=1).all():
        raise InputError("a row is all zero, so it joins nothing. Leave it out.", parameter="connection")
    if connection.shape[1] != size:
        raise WidthError(
            f"the motion has width {size}. Give rows of that width, a number for each degree of freedom.",
            parameter="connection",
        )
    return connection


def each(values: Any, size: int, name: str) -> np.ndarray:
    """`size` values for the parameter `name`, which gives either that many or one for all."""
    if np.size(values) not in (1, size):
        raise WidthError(
            f"it has {np.size(values)} numbers for a width of {size}. Give one, or one each.", parameter=name
        )
    return np.broadcast_to(np.ravel(values), size)


def square(values: Any, size: int, name: str) -> np.ndarray:
    """A `size` by `size` matrix, given in full, by its diagonal, or by one number for the whole diagonal."""
    values = np.atleast_2d(values)
    if values.shape == (size, size):
        return values
    if 1 not in values.shape:
        raise WidthError(
            f"it must be {size} x {size}, for a width of {size}. Give that, or only the diagonal.",
            parameter=name,
        )
    return np.diag(each(values, size, name))


def wired_model(context: Context, port: str) -> MechanicalModel:
    """The linear model attached to the wire at this input. Raises InputError if there is none."""
    model = context.attachment(port)
    if not isinstance(model, MechanicalModel):
        raise InputError(f"the input '{port}' carries no model. Wire it straight to a body's 'state' output.")
    return model
