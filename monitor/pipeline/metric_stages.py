"""The stages that no alarm waits for: wave fits, breathing, the estimators, and their advisories."""

from collections.abc import Callable, Collection, Iterable
from typing import Any

from msgspec import Struct

from monitor.pipeline.breathing_stage import BreathingStage
from monitor.pipeline.estimator_stage import EstimatorStage
from monitor.pipeline.event_log import EventLog
from monitor.pipeline.findings import BeatSampled, CycleCompleted, PlethMeasured, Resumed, SecondPassed
from monitor.pipeline.review_stage import ReviewStage
from monitor.pipeline.wave_stage import WaveStage
from monitor.settings import Settings
from online.alerts.conditions import Alert, Conditions
from online.core.slotted import Slotted
from streams.protocol.kinds import estimator_specs, metric_specs


class StageResult(Struct, gc=False):
    """A result that is ready to become an event."""

    kind: str
    at: float
    result: Any


# What the stages are handed, in the order of the stream.
Item = StageResult | BeatSampled | CycleCompleted | PlethMeasured | SecondPassed | Resumed


class MetricStages(Slotted):
    """The waves of a whole run of items are fitted first, and the estimators gather their cycles.

    Taking turns at every beat would give the same events, but each stage would then push the others' code
    out of the processor's caches, and take half as long again.
    """

    def __init__(self, bed: str, settings: Settings, wanted: Collection[str]) -> None:
        running = [kind for kind in metric_specs() if kind not in settings.estimators_off]
        self.reviews = ReviewStage(bed, settings, running if "alert" in wanted else ())
        self._reviewed = dict.fromkeys(self.reviews.kinds)
        # The alerts as the reviews see them: their own, and the alarms as of the item in hand.
        self.conditions = Conditions()
        # The kinds that are worked out, whether or not they are published.
        self.kinds = (*(kind for kind in wanted if kind not in settings.estimators_off), *self._reviewed)
        self._waves = WaveStage(settings.waves) if "waves" in self.kinds else None
        self._breathing: BreathingStage | None = None
        # Cycles carry the rate, so it is needed wherever they are.
        if "breathing" in running and not {"breathing", "cycle", *estimator_specs()}.isdisjoint(self.kinds):
            self._breathing = BreathingStage(bed, settings.breathing)
            self.kinds += ("breathing",)
        self.estimators = EstimatorStage(bed, settings, self.kinds)

    def run(self, items: list[Item], events: EventLog, *, ending: bool = False) -> None:
        """At the stream's end every result is due once more."""
        if self._waves:
            for place, item in enumerate(items):
                if type(item) is BeatSampled:
                    items[place] = StageResult("waves", item.at, self._waves.fit(item))
        breathing = self._breathing
        for item in items:
            if type(item) is StageResult:
                self._publish(item.kind, item.at, item.result, events)
            elif type(item) is CycleCompleted:
                cycle = breathing.add_cycle(item.cycle, item.qrs_sizes) if breathing else item.cycle
                self._publish("cycle", item.at, cycle, events)
                for kind, metric in self.estimators.add_cycle(cycle, item.at):
                    self._publish(kind, item.at, metric, events)
            elif type(item) is SecondPassed:
                if breathing and (ending or item.t % breathing.settings.publish_every_s == 0):
                    self._publish("breathing", item.at, breathing.read(item.t, item.resp), events)
                for kind, metric in self.estimators.take_due(item.t, item.at, ending=ending):
                    self._publish(kind, item.at, metric, events)
            elif breathing and type(item) is PlethMeasured:
                breathing.estimator.add_pleth(item.beat_s, item.top, item.foot)
            elif breathing and type(item) is Resumed:
                breathing.start_afresh()

    def take_over(self, old: "MetricStages | None", past: Callable[[str], Iterable[Any]]) -> None:
        """Fill windows and baselines: from `old`, or else from the past results of each kind."""
        self.estimators.take_over(old.estimators if old else None, lambda: past("cycle"))
        if old and old._breathing and self._breathing and old._breathing.settings == self._breathing.settings:
            self._breathing = old._breathing
        self.reviews.take_over(old.reviews if old else None, past)

    def _publish(self, kind: str, at: float, result: Any, events: EventLog) -> None:
        events.add(kind, at, result)
        if kind in self._reviewed:
            self.reviews.review(kind, result, self.conditions)
            for alert in self.conditions.take_changes() if self.conditions.changes else ():
                events.add("alert", at, alert)
        elif type(result) is Alert and result.state == "raised":
            self.conditions.raised[result.name] = result
        elif type(result) is Alert:
            self.conditions.raised.pop(result.name, None)
