"""The discrete states, and the one way in which parameters are laid out by period and state.

A table of parameters has the axes [period, state, field], where the fields are those of a record
such as `Budget`. A kernel reads the record of one period and state from it, and NumPy code reads
a record whose fields are arrays by [period, state]. The same functions then serve both.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lifefolio.calibrations.model import Model
from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError, whole_number
from lifefolio.core.kernels.compiled import routine

Number = Any
"""One number, or an array of them that broadcasts with the others."""


class States(NamedTuple):
    """The axes of the discrete state. Each field holds its axis's length, or a position on it."""

    income: Number  # η, the persistent part of income, lowest first
    factor: Number  # the expected excess return, lowest first


def state_axes(model: Model) -> States:
    """Return the length of each axis."""
    return States(**model.state_axes)


@routine
def encode_state(axes: States, position: States) -> Number:
    """Return the number of the state at `position`, as queries and files count it."""
    return position.income * axes.factor + position.factor


def decode_states(axes: States) -> States:
    """Return the position of every state: on each axis, an array by state."""
    return States(*np.unravel_index(np.arange(math.prod(axes)), axes))


def middle_state(model: Model) -> int:
    """Return the state that lies in the middle of every axis."""
    axes = state_axes(model)
    return int(encode_state(axes, States(*(length // 2 for length in axes))))


def checked_state(model: Model, state: int) -> int:
    """Return the number of a state that a user named."""
    index = whole_number("state", state, 0)
    if index >= model.states:
        raise InputError(
            f"state is {index}, but this model's states run from 0 to {model.states - 1}."
        )
    return index


def parameter_table(model: Model, record: Sequence[Number]) -> Floats:
    """Return a record as a table. Each field is a number, or an array by [period, state]."""
    periods = 1 if model.lifecycle is None else model.lifecycle.periods
    table = np.empty((periods, model.states, len(record)))
    for field, values in enumerate(record):
        table[:, :, field] = values
    return table
