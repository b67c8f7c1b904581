"""The embedded RR series over a sliding window, and its principal components."""

import math

import numpy as np

from online.core.kernel import Floats, kernel, sample_kernel
from online.core.series import NO_SPREAD
from online.core.slotted import Slotted

# Multiples of the golden ratio visit every part of the window evenly, however many are taken.
_GOLDEN = (math.sqrt(5.0) - 1.0) / 2.0
# A rhythm makes two components of nearly equal variance, so the first may turn towards either.
_RIVALS = 2
# A smaller turn, in radians, barely changes the states. At the larger, the two variances could change places.
_LEAST_TURN, _SWAPPING_TURN = 0.25, 0.5


class Embedding(Slotted):
    """Running moments of every vector of `dimensions` consecutive usable beats in the window."""

    def __init__(self, window_beats: int, dimensions: int) -> None:
        # Each beat is written twice, one window apart, so that the window is always one plain slice.
        self.ring_ms = np.full(2 * window_beats, np.nan)
        self.beats = 0
        # Sums of the outer product of (vector - origin, 1): products, sums and the count in one matrix.
        self.moments = np.zeros((dimensions + 1, dimensions + 1))
        self.origin_ms = math.nan
        self.weights = np.full(dimensions, dimensions**-0.5)

    def push(self, rr_ms: float) -> float:
        """Slide by one beat. Returns the standardised component of one vector of the window, or NaN.

        Successive vectors are nearly equal, and would drag a cluster's centre along with them. So the
        vector is not the newest, but one from an even sweep of the whole window.
        """
        if math.isnan(self.origin_ms):
            self.origin_ms = rr_ms
        self.beats += 1
        return _slide(self.ring_ms, self.beats, rr_ms, self.origin_ms, self.moments, self.weights)

    def window_ms(self) -> Floats:
        """The window, oldest beat first, with NaN for excluded beats."""
        size = len(self.ring_ms) // 2
        end = self.beats % size + size
        return self.ring_ms[end - min(self.beats, size) : end]

    def components(self) -> tuple[Floats, Floats, Floats] | None:
        """Each component's share of variance, each one's weights in a row, and each coordinate's SD in ms."""
        count = self.moments[-1, -1]
        mean = self.moments[-1, :-1] / count
        covariance = self.moments[:-1, :-1] / count - mean[:, None] * mean
        if covariance.diagonal().min() < NO_SPREAD**2:
            return None
        sd_ms = np.sqrt(covariance.diagonal())
        variances, vectors = np.linalg.eigh(covariance / (sd_ms[:, None] * sd_ms))
        weights = vectors.T[::-1].copy()
        _fix_sign(weights[0])
        return np.maximum(variances[::-1], 0.0) / len(weights), weights, sd_ms


def rival_weights(variances: Floats, weights: Floats, independent_vectors: float) -> list[Floats]:
    """The first component, turned towards the next ones as far as chance allows at 95%."""
    rivals = []
    for variance, other in zip(variances[1 : 1 + _RIVALS].tolist(), weights[1:], strict=False):
        # The standard error of an eigenvector grows as the two variances come together.
        error = math.sqrt(variances[0] * variance / independent_vectors) / max(variances[0] - variance, 1e-9)
        turn = 1.96 * error
        if turn > _SWAPPING_TURN:
            rivals.append(other)
        if turn > _LEAST_TURN:
            turn = min(turn, _SWAPPING_TURN)
            rivals += [math.cos(turn) * weights[0] + math.sin(it) * other for it in (-turn, turn)]
    return rivals


@kernel
def project(series: Floats, weights: Floats) -> Floats:
    """The weighted sum of each run of consecutive beats; NaN where a run holds an excluded beat."""
    projected = np.zeros(max(len(series) - len(weights) + 1, 0))
    for lag in range(len(weights)):
        weight, shifted = weights[lag], series[lag:]
        for i in range(len(projected)):
            projected[i] += weight * shifted[i]
    return projected


@kernel
def _slide(ring: Floats, beats: int, rr_ms: float, origin: float, moments: Floats, weights: Floats) -> float:
    size, dimensions = len(ring) // 2, len(weights)
    slot = (beats - 1) % size
    _add_vector(moments, ring[slot : slot + dimensions], origin, -1.0)
    ring[slot] = ring[slot + size] = rr_ms
    window = ring[slot + 1 : slot + 1 + size]
    _add_vector(moments, window[size - dimensions :], origin, 1.0)
    if slot == size - 1:
        # Summed afresh once a window, so that rounding cannot build up.
        moments.fill(0.0)
        for start in range(size - dimensions + 1):
            _add_vector(moments, window[start : start + dimensions], origin, 1.0)
    vectors = min(beats, size) - dimensions + 1
    if moments[dimensions, dimensions] < 2:
        return math.nan
    start = size - dimensions - int(beats * _GOLDEN % 1.0 * vectors)
    return _track_component(moments, weights, window[start : start + dimensions], origin)


@sample_kernel
def _add_vector(moments: Floats, vector: Floats, origin: float, sign: float) -> None:
    last = len(vector)
    for i in range(last):
        if math.isnan(vector[i]):
            return
    for i in range(last):
        value = sign * (vector[i] - origin)
        for j in range(last):
            moments[i, j] += value * (vector[j] - origin)
        moments[i, last] += value
        moments[last, i] += value
    moments[last, last] += sign


@kernel
def _track_component(moments: Floats, weights: Floats, vector: Floats, origin: float) -> float:
    """One power iteration on the correlation matrix, from the last weights; then the vector's score."""
    last = len(weights)
    count = moments[last, last]
    mean, sd, product = np.empty(last), np.empty(last), np.zeros(last)
    for i in range(last):
        mean[i] = moments[last, i] / count
        variance = moments[i, i] / count - mean[i] ** 2
        if variance < NO_SPREAD**2:
            return math.nan
        sd[i] = math.sqrt(variance)
    per_vector = 1.0 / count
    for j in range(last):
        weight = weights[j] / sd[j]
        for i in range(last):
            product[i] += weight * (moments[j, i] * per_vector - mean[j] * mean[i])
    eigenvalue = 0.0
    for i in range(last):
        product[i] /= sd[i]
        eigenvalue += product[i] ** 2
    eigenvalue = math.sqrt(eigenvalue)
    if not eigenvalue > 0.0:
        return math.nan
    for i in range(last):
        weights[i] = product[i] / eigenvalue
    _fix_sign(weights)
    score = 0.0
    for i in range(last):
        score += weights[i] * (vector[i] - origin - mean[i]) / sd[i]
    return score / math.sqrt(eigenvalue)


@sample_kernel
def _fix_sign(weights: Floats) -> None:
    """Make the component rise with RR. A ramp decides, as an oscillating component's weights sum to zero."""
    response = 0.0
    for i in range(len(weights)):
        response += (i + 1) * weights[i]
    if response < 0.0:
        for i in range(len(weights)):
            weights[i] = -weights[i]
