"""The alerts that metrics give rise to: estimators' advisories, and users' own rules."""

import logging
from collections.abc import Callable, Collection, Iterable

from monitor.settings import Settings
from online.alerts.conditions import Conditions
from online.alerts.user_rules import UserRules
from online.core.slotted import Slotted
from online.declarations import Advisory
from online.results import Metric
from streams.protocol.kinds import estimator_specs, metric_specs

log = logging.getLogger(__name__)


class ReviewStage(Slotted):
    def __init__(self, bed: str, settings: Settings, kinds: Collection[str]) -> None:
        """It reviews the metrics of `kinds`."""
        self.bed, self.settings = bed, settings
        self._rules = UserRules([rule for rule in settings.rules if rule.kind in kinds], bed)
        self._advisories: dict[str, Advisory] = {}
        for kind in metric_specs():
            if kind in kinds:
                self._start(kind)

    @property
    def kinds(self) -> list[str]:
        """Those that it has a use for."""
        return [*self._advisories, *self._rules.by_kind]

    @property
    def alert_names(self) -> set[str]:
        rules = (rule.name for rules in self._rules.by_kind.values() for rule in rules)
        return {*rules, *(advisory.name for advisory in self._advisories.values())}

    def review(self, kind: str, metric: Metric, conditions: Conditions) -> None:
        if kind in self._rules.by_kind:
            self._rules.review(kind, metric, conditions)
        if advisory := self._advisories.get(kind):
            try:
                advisory.review(metric, conditions)
            except Exception:
                log.exception("bed %r: the advisory on %s failed and starts afresh", self.bed, kind)
                self._start(kind)

    def take_over(self, old: "ReviewStage | None", past: Callable[[str], Iterable[Metric]]) -> None:
        """Go on with those of `old` whose settings are the same. The rest learn their baselines afresh."""
        for kind in list(self._advisories):
            if old and kind in old._advisories and old._limits(kind) == self._limits(kind):
                self._advisories[kind] = old._advisories[kind]
            elif kind in estimator_specs():
                self._start(kind)
                unheard = Conditions()
                for metric in past(kind):
                    self.review(kind, metric, unheard)

    def _limits(self, kind: str) -> tuple[object, object]:
        return self.settings.advisories, getattr(self.settings, kind)

    def _start(self, kind: str) -> None:
        try:
            if advisory := metric_specs()[kind].advisory:
                self._advisories[kind] = advisory(*self._limits(kind))
        except Exception:
            log.exception("bed %r: the advisory on %s cannot start", self.bed, kind)
            self._advisories.pop(kind, None)
