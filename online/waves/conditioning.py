"""From a raw lead to something that can be cut, without a filter that would distort the waves.

Throughout this package times are sample indices, and `ms` is the number of samples in one millisecond of an
adult's beat, so `40 * ms` shrinks with `time_scale`.
"""

import math

import numpy as np

from online.kernel import Floats, kernel

# Hum is removed where it holds this share of the fast variation between the complexes.
_HUM_SHARE = 0.25


@kernel
def valid_span(samples: Floats, r: int) -> tuple[int, int]:
    """The unbroken run of valid samples around `r`, as a slice's bounds."""
    if not (0 <= r < len(samples) and abs(samples[r]) < 1e30):
        return 0, 0
    first, stop = r, r + 1
    while first > 0 and abs(samples[first - 1]) < 1e30:
        first -= 1
    while stop < len(samples) and abs(samples[stop]) < 1e30:
        stop += 1
    return first, stop


@kernel
def typical_size(values: Floats) -> float:
    """The mean of |values|, with the largest, such as a QRS's, clipped away."""
    size = math.inf
    for _ in range(3):
        total = 0.0
        for i in range(0, len(values), 2):
            total += min(abs(values[i]), 2.5 * size)
        size = total / ((len(values) + 1) // 2)
    return size


@kernel
def remove_mains(samples: Floats, rate_hz: float) -> tuple[Floats, float]:
    """A copy with no offset and no 50 or 60 Hz sinusoid, and the standard deviation of the noise left."""
    count, lag = len(samples), max(1, int(rate_hz / 200))
    v, fast = np.empty(count), np.zeros(count)
    for i in range(count):
        v[i] = samples[i] - samples[0]
    for i in range(lag, count - lag):
        fast[i] = v[i] - (v[i - lag] + v[i + lag]) / 2
    size = typical_size(fast)
    power = 0.0
    for i in range(count):
        if abs(fast[i]) > 4 * size:
            fast[i] = 0.0
        power += fast[i] ** 2
    for mains_hz in (50.0, 60.0):
        angle = 2 * math.pi * mains_hz / rate_hz
        turn, phasor, hum, used = complex(math.cos(angle), math.sin(angle)), 1 + 0j, 0j, 0
        for i in range(count):
            hum += fast[i] * phasor
            used += fast[i] != 0
            phasor *= turn
        share = 2 * (hum.real**2 + hum.imag**2) / (used * power)
        if mains_hz < 0.49 * rate_hz and share > _HUM_SHARE:
            phasor = hum.conjugate() * (2 / used / (1 - math.cos(angle * lag)))
            for i in range(count):
                v[i] -= phasor.real
                phasor *= turn
            return v, size * math.sqrt(max(0.0, 1 - share))
    return v, size


@kernel
def smooth(v: Floats, reach: float) -> Floats:
    """The mean over `reach` samples either side; the ends repeat."""
    half, last = int(reach + 0.5), len(v) - 1
    out = np.empty(len(v))
    total, scale = 0.0, 1 / (2 * half + 1)
    for i in range(-half, half + 1):
        total += v[min(max(i, 0), last)]
    for i in range(len(v)):
        out[i] = total * scale
        total += v[min(i + half + 1, last)] - v[max(i - half, 0)]
    return out


@kernel
def mean_near(v: Floats, centre: float, reach: float) -> float:
    first = min(max(0, int(centre - reach + 0.5)), len(v) - 1)
    last = max(min(len(v) - 1, int(centre + reach + 0.5)), first)
    total = 0.0
    for i in range(first, last + 1):
        total += v[i]
    return total / (last - first + 1)
