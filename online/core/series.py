"""What the estimators of the beat series share: which beats they take, and how they round results."""

import math
from typing import Any, TypeVar

from online.core.kernel import Floats
from online.core.slotted import Slotted
from online.results import Cycle, Metric

IRREGULAR = "the rhythm is irregular"
CONSTANT_RR = "RR does not vary"
FEW_BEATS_DECIDE = "a few beats decide the value"
# A series that spreads less than this, in ms or mmHg, differs by rounding alone.
NO_SPREAD = 1e-3
# Far above any interval or pressure, and low enough that one such value cannot swamp a running sum.
_LARGEST_VALUE = 1e5

_M = TypeVar("_M", bound=Metric)


class SeriesCursor(Slotted):
    """Where a series of cycles stands: its time, its length and the state of its rhythm."""

    def __init__(self) -> None:
        self.t = 0.0
        self.beats = 0
        self.irregular = False

    def follows_long_gap(self, cycle: Cycle, longest_s: float) -> bool:
        return cycle.rr_ms is None and self.beats > 0 and cycle.t - self.t > longest_s

    def advance(self, cycle: Cycle) -> float:
        """Step to this cycle. Returns its RR, or NaN if estimators must leave the beat out."""
        self.t = float(cycle.t)
        self.beats += 1
        self.irregular = cycle.irregular
        return measured(cycle.rr_ms) if cycle.usable and not cycle.irregular else math.nan

    def short_of_data(self, result: type[_M], needs_beats: int, window_beats: int, lacks: str) -> _M:
        """Warming up while the window fills; unreliable once a full window has proved too thin."""
        if self.beats < window_beats:
            reason = f"too few {lacks} so far"
            return result(t=self.t, status="warming_up", reason=reason, needs_beats=needs_beats)
        return result(t=self.t, status="unreliable", reason=f"too few {lacks} in the window")


def measured(value: float | None) -> float:
    """The value, or NaN unless it could be an interval or a pressure."""
    return float(value) if value is not None and 0.0 < value < _LARGEST_VALUE else math.nan


def significant(value: float, digits: int = 8) -> float:
    return float("%.*g" % (digits, value))  # noqa: UP031, quicker than a nested format


def significant_or_none(value: float, digits: int = 8) -> float | None:
    return significant(value, digits) if math.isfinite(value) else None


def rounded(values: Floats, decimals: int) -> list[float]:
    listed: list[float] = values.round(decimals).tolist()
    return listed


def rounded_or_none(values: Floats, decimals: int) -> list[float | None]:
    listed: list[Any] = rounded(values, decimals)
    return listed if math.isfinite(sum(listed)) else [it if math.isfinite(it) else None for it in listed]
