"""Users' own alerts: a limit on any numeric field of a metric."""

import math
import re
from collections.abc import Iterable
from typing import Annotated

from online.alerts.conditions import Conditions, Evidence, Priority
from online.core.fields import field_value
from online.core.settings import Section, about
from online.core.slotted import Slotted
from online.results import Result


class UserRule(Section, frozen=True):
    """One `[[rules]]` table: an alert of your own, on any numeric field of a result.

    Attributes
    ----------
    name
        The alert's name.
    kind, field
        The kind of event, and its field. Dots lead into objects and lists, as in `wells_rr_ms.0`.
    above, below
        The limits, in the field's unit. With both, the alert is raised outside the range between them.
    priority
        `"high"`, `"medium"` or `"low"`.
    beds
        The beds that it applies to, or `None` for every bed.

    Examples
    --------
    >>> from monitor.settings import Settings
    >>> from online.alerts.user_rules import UserRule
    >>> rule = UserRule("long_qtc", "waves", "medians.qtc_ms", above=500, duration_s=30)
    >>> settings = Settings(rules=(rule,))
    """

    name: str
    kind: str
    field: str
    above: float | None = None
    below: float | None = None
    duration_s: Annotated[float, about("The limit must be passed this long, in s.", ge=0, le=1e7)] = 0.0
    priority: Priority = "medium"
    hysteresis: Annotated[float, about("It clears this far inside the limit.", ge=0, le=1e12)] = 0.0
    beds: Annotated[tuple[str, ...], about("The beds that it applies to.", min_length=1)] | None = None
    message: Annotated[str, about("What a person should do about it.", max_length=200)] = ""

    def __post_init__(self) -> None:
        if not re.fullmatch(r"\w[\w -]{0,63}", self.name):
            raise ValueError("a name is 1 to 64 letters, digits, spaces, _ and -")
        limits = [limit for limit in (self.above, self.below) if limit is not None]
        if not limits:
            raise ValueError("give a finite limit in `above`, `below` or both")
        if len(limits) == 2 and limits[0] - limits[1] <= 2 * self.hysteresis:
            raise ValueError(
                "`above` must exceed `below` by over twice the hysteresis, or it could never clear"
            )


class UserRules(Slotted):
    """The rules of one bed. A value that is missing or not `ok` neither raises nor clears an alert."""

    def __init__(self, rules: Iterable[UserRule], bed: str) -> None:
        self.by_kind: dict[str, list[UserRule]] = {}
        for rule in rules:
            if rule.beds is None or bed in rule.beds:
                self.by_kind.setdefault(rule.kind, []).append(rule)

    def review(self, kind: str, metric: Result, conditions: Conditions) -> None:
        trusted = getattr(metric, "status", None) == "ok"
        for rule in self.by_kind[kind]:
            value = _read(metric, rule.field) if trusted else None
            if value is None:
                conditions.has_lasted(rule.name, False, metric.t, rule.duration_s)
            else:
                _judge(rule, value, metric.t, conditions)


def _read(metric: Result, path: str) -> float | None:
    value = field_value(metric, path)
    return float(value) if isinstance(value, int | float) and math.isfinite(value) else None


def _judge(rule: UserRule, value: float, t: float, conditions: Conditions) -> None:
    over = -math.inf if rule.above is None else value - rule.above
    under = -math.inf if rule.below is None else rule.below - value
    excess = max(over, under)
    side, limit = ("above", rule.above) if over > under else ("below", rule.below)
    field = f"{rule.kind}.{rule.field}"
    evidence: Evidence = {"field": field, "value": value, side: limit}
    if conditions.has_lasted(rule.name, excess > 0, t, rule.duration_s):
        lasting = f" for {rule.duration_s:g} s" if rule.duration_s else ""
        advice = rule.message or "Check the patient."
        message = f"{field} is {value:.4g}, {side} {limit:g}{lasting}. {advice}"
        conditions.raise_alert(rule.name, rule.priority, t, message, evidence)
    elif excess <= -rule.hysteresis:
        conditions.clear(rule.name, t, f"{field} is back to {value:.4g}.", evidence)
