"""k-means on one variable: centres tracked beat by beat, then settled on the window.

On sorted values a cluster is a slice, so a partition is the list of its slices' `edges`, from 0 to the
number of values, and cumulative sums give any slice's mean at once.
"""

from functools import cache
from statistics import NormalDist
from typing import Any

import numpy as np

from online.core.kernel import Floats, Ints, kernel, sample_kernel
from online.core.slotted import Slotted

# Standardised values closer than this are one value, and no edge parts them.
_SAME = 1e-6
_MOST_ROUNDS = 200


class TrackedCentres(Slotted):
    """river's incremental k-means on a standardised variable, remembering about `memory_beats` values."""

    def __init__(self, count: int, memory_beats: float) -> None:
        self._start(normal_centres(count).tolist(), min(0.5, count / memory_beats))
        self.patience = 4.0 * memory_beats
        self.learnt = 0
        self.last_won = [0] * count

    def learn(self, value: float) -> None:
        self.learnt += 1
        self.last_won[self.model.learn_predict_one({0: value})] = self.learnt
        # A centre that the data have left behind would never win again, so it starts over among them.
        turn = self.learnt % len(self.last_won)
        if self.learnt - self.last_won[turn] > self.patience:
            self.model.centers[turn][0], self.last_won[turn] = value, self.learnt

    def centres(self) -> Floats:
        return np.array(sorted(centre[0] for centre in self.model.centers.values()))

    def export_state(self) -> dict[str, Any]:
        centres = [centre[0] for centre in self.model.centers.values()]
        return super().export_state() | {"model": (centres, self.model.halflife)}

    def import_state(self, state: dict[str, Any]) -> None:
        super().import_state(state)
        self._start(*state["model"])

    def _start(self, centres: list[float], rate: float) -> None:
        # river takes a second to load, which a program that only reads events should not wait for.
        from river.cluster import KMeans

        # What river calls the half-life is the share of the way that a centre moves to a new value.
        self.model = KMeans(n_clusters=len(centres), halflife=rate, seed=0)
        for index, centre in enumerate(centres):
            self.model.centers[index][0] = centre


@cache
def normal_centres(count: int) -> Floats:
    """Close to the best centres for a standard normal variable. The array is shared: do not change it."""
    spread = NormalDist(sigma=2**0.5)
    return np.array([spread.inv_cdf((index + 0.5) / count) for index in range(count)])


class Partition:
    """Clusters of the values that are not NaN. There are fewer than asked for if the values are fewer."""

    def __init__(self, values: Floats, start: Floats) -> None:
        ordered = np.sort(values)
        self.values = ordered[: ordered.searchsorted(np.nan)]
        self.sums, edges = np.empty(len(self.values) + 1), np.empty(len(start) + 1, np.int64)
        self.total = _prepare(self.values, start, self.sums, edges)
        self.edges = _settle(self.values, self.sums, edges, len(start))

    @property
    def count(self) -> int:
        return len(self.edges) - 1

    def explained_variance(self) -> float:
        between = _between(self.sums, self.edges) - self.sums[-1] ** 2 / len(self.values)
        return min(1.0, float(between / self.total))

    def reduce_to_plateau(self, gain: float) -> None:
        """Keep the fewest clusters, two at least, to which one more adds less than `gain`."""
        best, explained = self.edges, self.explained_variance()
        while self.count > 2:
            self.edges = _settle(self.values, self.sums, _merge(self.sums, self.edges), self.count - 1)
            fewer = self.explained_variance()
            if explained - fewer < gain:
                best = self.edges
            explained = fewer
        self.edges = best

    def lower_bounds(self) -> Floats:
        """The lowest value of each cluster but the first."""
        return self.values[self.edges[1:-1]]


@sample_kernel
def _prepare(values: Floats, start: Floats, sums: Floats, edges: Ints) -> float:
    """Fill in the cumulative sums, and the edges midway between centres. Returns the total sum of squares."""
    total = squares = sums[0] = 0.0
    for i in range(len(values)):
        total, squares = total + values[i], squares + values[i] ** 2
        sums[i + 1] = total
    edge = edges[0] = 0
    for i in range(1, len(start)):
        middle = (start[i - 1] + start[i]) / 2
        while edge < len(values) and values[edge] < middle:
            edge += 1
        edges[i] = edge
    edges[len(start)] = len(values)
    return squares - total**2 / len(values)


@kernel
def _settle(values: Floats, sums: Floats, edges: Ints, count: int) -> Ints:
    """Lloyd's iteration, with splits to refill empty clusters and moves out of poor local optima."""
    edges = _lloyd(values, sums, edges)
    for _ in range(count):
        if len(edges) <= count:
            edges = _lloyd(values, sums, _split(values, sums, edges))
    for _ in range(2 * count):
        more = _split(values, sums, edges)
        if len(more) == len(edges):
            break
        moved = _lloyd(values, sums, _merge(sums, _lloyd(values, sums, more)))
        if _between(sums, moved) <= _between(sums, edges) * (1.0 + 1e-9):
            break
        edges = moved
    return edges


@kernel
def _lloyd(values: Floats, sums: Floats, start: Ints) -> Ints:
    """Move each edge to midway between its clusters' means until none moves. Empty clusters go."""
    edges, size = start.copy(), len(start)
    for _ in range(_MOST_ROUNDS):
        kept = 1
        for i in range(1, size):
            if edges[i] > edges[kept - 1]:
                edges[kept] = edges[i]
                kept += 1
        size, moved = kept, False
        below = _mean(sums, edges[0], edges[1])
        for i in range(1, size - 1):
            above = _mean(sums, edges[i], edges[i + 1])
            edge, middle = edges[i], (below + above) / 2.0 + _SAME
            while edge < len(values) and values[edge] < middle:
                edge += 1
            while edge > 0 and values[edge - 1] >= middle:
                edge -= 1
            moved = moved or edge != edges[i]
            edges[i], below = edge, above
        if not moved:
            break
    return edges[:size].copy()


@kernel
def _split(values: Floats, sums: Floats, edges: Ints) -> Ints:
    """Add the edge that explains most, if any cluster holds two different values."""
    best_gain, best_edge, place = 0.0, 0, 0
    for i in range(1, len(edges)):
        first, end = edges[i - 1], edges[i]
        mean = _mean(sums, first, end)
        for edge in range(first + 1, end):
            excess = sums[edge] - sums[first] - mean * (edge - first)
            gain, sizes = excess**2 * (end - first), (edge - first) * (end - edge)
            if gain > best_gain * sizes and values[edge] - values[edge - 1] > _SAME:
                best_gain, best_edge, place = gain / sizes, edge, i
    if place == 0:
        return edges
    more = np.empty(len(edges) + 1, np.int64)
    for i in range(len(edges)):
        more[i + (i >= place)] = edges[i]
    more[place] = best_edge
    return more


@kernel
def _merge(sums: Floats, edges: Ints) -> Ints:
    """Drop the edge that explains least."""
    if len(edges) == 2:
        return edges
    least, place = np.inf, 1
    for i in range(1, len(edges) - 1):
        below, above = edges[i] - edges[i - 1], edges[i + 1] - edges[i]
        distance = _mean(sums, edges[i], edges[i + 1]) - _mean(sums, edges[i - 1], edges[i])
        loss = distance**2 * below * above / (below + above)
        if loss < least:
            least, place = loss, i
    fewer = np.empty(len(edges) - 1, np.int64)
    for i in range(len(fewer)):
        fewer[i] = edges[i + (i >= place)]
    return fewer


@sample_kernel
def _between(sums: Floats, edges: Ints) -> float:
    """The sum of squares of the values, each replaced by its cluster's mean."""
    total = 0.0
    for i in range(1, len(edges)):
        total += (edges[i] - edges[i - 1]) * _mean(sums, edges[i - 1], edges[i]) ** 2
    return total


@sample_kernel
def _mean(sums: Floats, first: int, end: int) -> float:
    mean: float = (sums[end] - sums[first]) / (end - first)
    return mean
