"""Lets an estimator's fit run whenever there is time to spare, without changing its result."""

from collections.abc import Iterable

from online.core.slotted import Slotted
from online.results import Cycle, Estimator, Metric


class Paced(Slotted):
    """Shortly before a result is due the window is closed, and new cycles wait.

    The fit then gives the same result at any moment up to its publication. Beds that started together would
    otherwise all fit in the same instant, and hold up each other's alarms.
    """

    def __init__(self, estimator: Estimator) -> None:
        self.estimator = estimator
        self.can_fit_ahead = False
        # How often the window has reopened. A fit is good only for the turn in which it began.
        self.turn = 0
        self._waiting: list[Cycle] | None = None
        self._fitted: Metric | None = None

    def update(self, cycles: Iterable[Cycle]) -> None:
        if self._waiting is None:
            for cycle in cycles:
                self.estimator.update(cycle)
        else:
            self._waiting += cycles

    def close_window(self) -> None:
        if self._waiting is None:
            self._waiting, self.can_fit_ahead = [], True

    def fit_ahead(self) -> None:
        if self.can_fit_ahead:
            self.keep_fit(fit_if_possible(self.estimator), self.turn)

    def keep_fit(self, metric: Metric | None, turn: int) -> None:
        if turn == self.turn:
            self._fitted, self.can_fit_ahead = metric, False

    def reopen(self) -> None:
        waiting, self._waiting, self._fitted = self._waiting, None, None
        self.can_fit_ahead, self.turn = False, self.turn + 1
        self.update(waiting or [])

    def take_result(self) -> Metric:
        metric = self._fitted or self.estimator.get()
        self.reopen()
        return metric


def fit_if_possible(estimator: Estimator) -> Metric | None:
    """If it fails it will again when it is due, and is reported then."""
    try:
        return estimator.get()
    except Exception:
        return None
