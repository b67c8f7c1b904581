"""Passes each finding on: at once to the vitals and alarms, and in runs to the stages of the metrics."""

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

from msgspec.structs import replace

from monitor.pipeline import findings
from monitor.pipeline.event_log import EventLog
from monitor.pipeline.metric_stages import Item, MetricStages, StageResult
from monitor.settings import Settings
from online.alerts.alarm import Ticks
from online.alerts.alarms import ALARMS, Alarms
from online.alerts.conditions import Alert
from online.alerts.evidence import Survey
from online.core.slotted import Slotted
from online.cycles.vitals import Pressures, VitalSigns
from streams.protocol.events import Event

# About a minute's. It bounds what a long chunk holds on to.
_LONGEST_RUN = 400


class Downstream(Slotted):
    """All of a bed that follows its source: vitals, alarms, estimators and advisories."""

    def __init__(self, bed: str, settings: Settings, wanted: Collection[str]) -> None:
        self._bed = bed
        self._vitals = VitalSigns(settings.vitals)
        self._alarms = Alarms(settings.alerts, settings.beats.time_scale)
        self.metrics = MetricStages(bed, settings, wanted)
        self.events = EventLog(bed, wanted)
        self._reads_vitals = "vitals" in self.metrics.kinds or "alert" in self.metrics.kinds
        # Empty between calls.
        self._run: list[Item] = []

    @property
    def standing(self) -> Collection[str]:
        """The names of the alarms that stand. It follows each finding that is passed on."""
        return self._alarms.conditions.raised

    def pass_on(self, steps: Iterable[Iterable[findings.Finding]]) -> None:
        for step in steps:
            for finding in step:
                _ROUTES[type(finding)](self, finding)
            if len(self._run) > _LONGEST_RUN:
                self._finish_run()
        if self._run:
            self._finish_run()

    def end(self, second: findings.SecondPassed) -> None:
        """Every metric is published once more."""
        self._on_second(second, ending=True)
        self._finish_run(ending=True)

    def take_over(self, old: "Downstream | None", past: Callable[[str], Iterable[Any]]) -> None:
        """Fill windows and baselines: from `old`, or else from the past results of each kind."""
        self.metrics.take_over(old.metrics if old else None, past)

    def agree_with(self, standing: Mapping[str, Alert], at_s: float) -> list[Event]:
        """Take up the alerts that stood, for their own rules to clear. Returns the changes that follow."""
        raised = self.metrics.conditions.raised
        changes = [alert for name, alert in raised.items() if name not in standing]
        alarms = {name for alarm in ALARMS for name in alarm.names}
        for name, alert in standing.items():
            if name in alarms:
                raised[name] = self._alarms.conditions.raised.setdefault(name, alert)
            elif name in self.metrics.reviews.alert_names:
                raised.setdefault(name, alert)
            else:
                changes.append(
                    replace(alert, t=at_s, state="cleared", message="Its rule was removed.", evidence={})
                )
        return [Event(self._bed, "alert", 0, at_s, alert) for alert in changes]

    def _finish_run(self, *, ending: bool = False) -> None:
        run, self._run = self._run, []
        self.metrics.run(run, self.events, ending=ending)

    def _on_beat(self, found: findings.BeatFound) -> None:
        self._run.append(StageResult("beat", found.at, found.beat))
        self._vitals.add_beat(found.beat)
        self._alarms.on_beat(found.beat, found.log_odds)
        self._note_alerts(found.at)

    def _on_label(self, found: findings.BeatLabelled) -> None:
        self._alarms.on_label(found.cycle, found.ventricular_log_odds)
        self._note_alerts(found.at)

    def _on_cycle(self, found: findings.CycleCompleted) -> None:
        self._vitals.add_cycle(found.cycle)
        self._run.append(found)

    def _on_measure(self, found: findings.BeatSampled | findings.PlethMeasured) -> None:
        self._run.append(found)

    def _on_pulse(self, found: findings.PulseBegan) -> None:
        self._alarms.on_pulse(found.line, found.beat_s, found.trusted)
        self._note_alerts(found.at)

    def _on_pressures(self, pressures: Pressures) -> None:
        self._vitals.add_pulse(pressures)

    def _on_survey(self, survey: Survey) -> None:
        self._alarms.on_survey(survey)
        self._note_alerts(survey.t)

    def _on_ticks(self, ticks: Ticks) -> None:
        self._alarms.on_ticks(ticks)
        if self._alarms.conditions.changes:
            # A timer runs out between two findings, and knows its own moment.
            self._run += [StageResult("alert", it.t, it) for it in self._alarms.conditions.take_changes()]

    def _on_pause(self, found: findings.PauseVouched) -> None:
        self._alarms.on_pause(found.at)
        self._note_alerts(found.at)

    def _on_resume(self, found: findings.Resumed) -> None:
        self._alarms.on_resume(found.t)
        self._vitals.resume(found.t)
        self._run.append(found)

    def _on_second(self, second: findings.SecondPassed, *, ending: bool = False) -> None:
        if self._reads_vitals:
            vitals = self._vitals.read(
                second.t, second.quality, second.flat_mmhg, self._alarms.doubt_of_beats
            )
            if ending or second.t % self._vitals.settings.publish_every_s == 0:
                self._run.append(StageResult("vitals", second.at, vitals))
            if not ending:
                self._alarms.on_vitals(vitals)
        self._run.append(second)
        self._note_alerts(second.at)

    def _note_alerts(self, at: float) -> None:
        if self._alarms.conditions.changes:
            self._run += [StageResult("alert", at, it) for it in self._alarms.conditions.take_changes()]


_ROUTES: dict[type, Callable[[Downstream, Any], None]] = {
    findings.BeatFound: Downstream._on_beat,
    findings.BeatLabelled: Downstream._on_label,
    findings.BeatSampled: Downstream._on_measure,
    findings.CycleCompleted: Downstream._on_cycle,
    findings.PlethMeasured: Downstream._on_measure,
    findings.PulseBegan: Downstream._on_pulse,
    Pressures: Downstream._on_pressures,
    Survey: Downstream._on_survey,
    Ticks: Downstream._on_ticks,
    findings.PauseVouched: Downstream._on_pause,
    findings.Resumed: Downstream._on_resume,
    findings.SecondPassed: Downstream._on_second,
}
