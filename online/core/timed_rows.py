"""A window that is bounded by time, for rows that come one at a time."""

from array import array
from collections.abc import Callable
from functools import cache
from struct import Struct
from typing import Any

import numpy as np

from online.core.kernel import Floats
from online.core.slotted import Slotted

# Twice a mouse's heart rate. It bounds the window even if time stands still.
_MOST_ROWS_PER_S = 25
# Old rows go this many at a time, since all the others then have to move.
_SPARE_ROWS = 32


@cache
def _packer(width: int) -> Callable[..., bytes]:
    """Several times quicker than `array.extend`."""
    return Struct(f"{width}d").pack


class TimedRows(Slotted):
    """The rows of the last `span_s`. Each starts with its time, which must not fall."""

    def __init__(self, width: int, span_s: float) -> None:
        self._width, self._span_s = width, span_s
        self._most_values = width * (1 + int(_MOST_ROWS_PER_S * span_s))
        self._values = array("d")
        # Those before this place have left the window.
        self._first = 0

    def add(self, *row: float) -> None:
        values, first = self._values, self._first
        values.frombytes(_packer(self._width)(*row))
        while values[first] < row[0] - self._span_s or len(values) - first > self._most_values:
            first += self._width
        if first > _SPARE_ROWS * self._width:
            del values[:first]
            first = 0
        self._first = first

    def columns(self) -> Floats:
        """A copy, with a column of the table in each row. The first holds the times."""
        return np.frombuffer(self._values)[self._first :].reshape(-1, self._width).T.copy()

    def export_state(self) -> dict[str, Any]:
        return super().export_state() | {"_values": np.array(self._values[self._first :]), "_first": 0}

    def import_state(self, state: dict[str, Any]) -> None:
        super().import_state(state | {"_values": array("d", state["_values"].tobytes())})
