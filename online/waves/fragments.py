"""Fragmentary decomposition: a signal cut at its zero crossings and at the minima of its modulus."""

from typing import cast

import numpy as np

from online.kernel import Floats, Ints, kernel

# A fragment is a row of three sample indices.
START, PEAK, END = 0, 1, 2
# A beat is ten such rows: the five waves, then the second part of each. An absent one is all zeros.
P, Q, R, S, T = range(5)
SECOND = 5
ROWS = 10
# Handing a kernel the literal 0 would compile it a second time.
ZERO = cast(int, np.int64(0))
# Tails below this share of their peak count as having reached zero.
_TAIL = 0.01


@kernel
def cut(v: Floats, first: int, last: int, depth: float) -> Ints:
    """The fragments from `first` to `last`. A minimum less than `depth` below either side does not cut."""
    found = np.empty((max(0, last - first) + 1, 3), np.int64)
    count, start, peak, dip = 0, first, first, first
    for i in range(first + 1, last + 2):
        if i > last:
            end = last
        elif (v[i] > 0) != (v[i - 1] > 0):
            end = i if abs(v[i]) < abs(v[i - 1]) else i - 1
        elif min(abs(v[i]), abs(v[peak])) - abs(v[dip]) > depth:
            end = dip
        else:
            if abs(v[i]) > abs(v[peak]):
                peak = dip = i
            elif abs(v[i]) < abs(v[dip]):
                dip = i
            continue
        if start < peak < end:
            rise, fall = peak - 1, peak + 1
            while rise > start and abs(v[rise]) > _TAIL * abs(v[peak]):
                rise -= 1
            while fall < end and abs(v[fall]) > _TAIL * abs(v[peak]):
                fall += 1
            found[count, START], found[count, PEAK], found[count, END] = rise, peak, fall
            count += 1
        start, peak, dip = end, i, i
    return found[:count]


@kernel
def assign(beat: Ints, row: int, fragments: Ints, chosen: int) -> None:
    if chosen >= 0:
        for column in range(3):
            beat[row, column] = fragments[chosen, column]


@kernel
def trim(v: Floats, beat: Ints, row: int) -> tuple[int, int]:
    """A fragment's bounds less what smoothing added: ends where `v` is at zero, or past it."""
    start, peak, end = beat[row, START], beat[row, PEAK], beat[row, END]
    while start + 1 < peak and v[start + 1] / v[peak] < _TAIL:
        start += 1
    while end - 1 > peak and v[end - 1] / v[peak] < _TAIL:
        end -= 1
    return start, end
