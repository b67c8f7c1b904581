"""Does the fits that will soon be due: in spare time, or for a large ward in another process."""

import pickle
from collections import deque
from concurrent.futures import Future
from contextlib import suppress
from operator import itemgetter
from typing import NamedTuple

from monitor.bed import Bed
from monitor.pipeline.paced import Paced, fit_if_possible
from monitor.side_process import SideProcess
from monitor.warm_up.assistants import usable_cores
from online.results import Metric
from streams.protocol.kinds import BUILT_IN_KINDS

# Fits gather this long, and go kind by kind. One takes half as long after another of its kind, whose code
# is still in the processor's caches.
_GATHERING_S = 1.0
# With fewer beds there is spare time enough, and another process is not worth its memory.
_LARGE_WARD_BEDS = 250
_FITS_IN_A_REQUEST = 64
# Fits do not wait for the process while its answer is overdue, as the first is, or while many are waiting.
_OVERDUE_S, _MOST_WAITING = 0.5, 3 * _FITS_IN_A_REQUEST


class _Lent(NamedTuple):
    paced: Paced
    turn: int
    pickled: bytes


class EarlyFits:
    """A fit that is not done in time is done when it is due, with the same result."""

    def __init__(self) -> None:
        self._gathered: dict[Bed, None] = {}
        self._turns: deque[tuple[str, Paced]] = deque()
        self._sort_at_s = self._asked_s = 0.0
        self._process = SideProcess("fits the estimators", _fit_all)
        self._has_another_core = usable_cores() > 1
        # The next request's fits, or while there is an answer to come, its own.
        self._lent: list[_Lent] = []
        self._answer: Future[list[Metric | None] | None] | None = None

    def add(self, bed: Bed) -> None:
        self._gathered[bed] = None

    def do_one(self, now_s: float, open_beds: int) -> bool:
        """One short step. Returns False if there is nothing to do for now."""
        if self._answer and self._answer.done():
            self._take_answer(self._answer.result())
        if not self._turns and now_s >= self._sort_at_s:
            fits = [it for bed in self._gathered for it in bed.downstream.metrics.estimators.take_fits()]
            self._turns.extend(sorted(fits, key=itemgetter(0)))
            self._gathered, self._sort_at_s = {}, now_s + _GATHERING_S
        if not self._turns:
            return False
        kind, paced = self._turns[0]
        # A plug-in's estimator may not survive the journey.
        if self._can_lend(now_s, open_beds) and kind in BUILT_IN_KINDS and paced.can_fit_ahead:
            if self._answer:
                return False
            with suppress(Exception):
                self._lent.append(_Lent(paced, paced.turn, pickle.dumps(paced.estimator)))
        else:
            paced.fit_ahead()
        self._turns.popleft()
        if self._lent and not self._answer and (len(self._lent) == _FITS_IN_A_REQUEST or not self._turns):
            self._answer, self._asked_s = self._process.ask([it.pickled for it in self._lent]), now_s
        return True

    def close(self) -> None:
        self._process.close()

    def _can_lend(self, now_s: float, open_beds: int) -> bool:
        if open_beds < _LARGE_WARD_BEDS or not self._has_another_core:
            return False
        if self._answer:
            return now_s < self._asked_s + _OVERDUE_S and len(self._turns) <= _MOST_WAITING
        return self._process.is_usable

    def _take_answer(self, metrics: list[Metric | None] | None) -> None:
        for lent, metric in zip(self._lent, metrics or (), strict=False):
            lent.paced.keep_fit(metric, lent.turn)
        self._lent, self._answer = [], None


def _fit_all(estimators: list[bytes]) -> list[Metric | None]:
    return [fit_if_possible(pickle.loads(it)) for it in estimators]
