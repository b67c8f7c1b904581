"""From aligned samples to findings: the detectors, then the choice of beats, then their cycles."""

import math
from collections.abc import Collection

from monitor.pipeline.beat_source import BeatChooser, ChosenBeat
from monitor.pipeline.cycle_stage import CycleStage
from monitor.pipeline.detectors import Detectors
from monitor.pipeline.findings import BeatFound, Finding, PlethMeasured, PulseBegan, SecondPassed
from monitor.pipeline.learning import Learning
from monitor.pipeline.memory import PatientMemory
from monitor.pipeline.quality_survey import QualitySurvey
from monitor.settings import Settings
from online.alerts.alarm import Ticks
from online.alerts.evidence import Survey
from online.alerts.strips import SILENT_SURVEYS
from online.beats.qrs import Qrs
from online.core.kernel import Floats
from online.core.slotted import Slotted
from online.core.ticks import STEP_TICKS, tick_rate_hz
from online.cycles.vitals import Pressures
from online.pulse.detector import Onset, Pulse
from streams.protocol.samples import Channel


class WaveformStages(Slotted):
    """Covers one unbroken stretch of a bed's waveforms."""

    def __init__(
        self, settings: Settings, first_tick: int, kinds: Collection[str], memory: PatientMemory
    ) -> None:
        self._first_tick = self._reported_tick = first_tick
        self._tick_rate_hz = tick_rate_hz(settings.beats.time_scale)
        self._detectors = Detectors(settings.beats, first_tick)
        self._survey = QualitySurvey()
        self._chooser = BeatChooser(self._tick_rate_hz)
        self._cycles = CycleStage(settings, first_tick / self._tick_rate_hz, kinds)
        self._learning = Learning(memory)
        self._makes_cycles = not set(kinds) <= {"beat"}
        # The channel whose pulses go to the breathing rate, beside those of the pressure.
        self._pleth = ""
        # An ECG that shows anything at all may still report a beat itself.
        self._ecg_may_speak = True
        self._is_ecg_silent = False
        # A step must end here: just after the next quality check or whole second.
        self.next_stop = self._stop_after(first_tick)

    @property
    def memory(self) -> PatientMemory:
        return self._learning.recollection.memory

    def add_channel(self, channel: Channel) -> None:
        self._detectors.add_channel(channel)
        self._learning.add_channel(channel, self._detectors, self._cycles.shape_judge)
        if channel.role != "ecg":
            self._chooser.add_line(channel.name)
            if self._detectors.trains[channel.name].detector.is_pressure:
                self._survey.add_pressure(channel.name)
            else:
                self._pleth = self._pleth or channel.name
        else:
            self._survey.watch.add_lead(channel)
            self._learning.share_heights(self._survey.watch)
            if self._cycles.sampler:
                self._cycles.sampler.add_lead(channel)

    def advance(self, blocks: list[Floats], end_tick: int) -> list[Finding]:
        """Take each channel's samples for the ticks before `end_tick`, which is at most `next_stop`."""
        found: list[Finding] = []
        may_hold_beat = self._detectors.may_hold_beat
        for line, news in self._detectors.advance(blocks, end_tick):
            now = news.known_tick
            if now > self._reported_tick:
                found.append(Ticks(self._reported_tick, now - 1, may_hold_beat))
                self._reported_tick = now
            if isinstance(news, Qrs):
                found += self._take_qrs(news, now, now / self._tick_rate_hz)
            elif isinstance(news, Onset):
                found.append(self._take_onset(line, news))
            else:
                found += self._take_pulse(line, news)
            found += self._catch_up(now)

        now = end_tick - 1
        found.append(Ticks(self._reported_tick, now, may_hold_beat))
        if end_tick < self.next_stop:
            return found
        self.next_stop = self._stop_after(end_tick)
        if now % STEP_TICKS == 0:
            self._reported_tick = now
            found += [self._take_survey(now), *self._catch_up(now)]
        if now % self._tick_rate_hz == 0 and now > 0:
            found.append(self.second(now / self._tick_rate_hz))
        return found

    def after_survey(self, standing: Collection[str]) -> None:
        """`standing` names the alerts that stand now that the survey has been judged."""
        self._learning.after_survey(self._detectors, self._cycles.shape_judge, self._survey, standing)
        is_silent = self._survey.watch.silent_surveys >= SILENT_SURVEYS
        self._is_ecg_silent = "asystole" in standing or (self._learning.knows_patient and is_silent)

    def finish(self, at: float) -> list[Finding]:
        now = self._detectors.tick - 1
        found = [it for qrs in self._detectors.finish() for it in self._take_qrs(qrs, now, at)]
        found += self._take_beats(self._chooser.take_pulses(math.inf), now, at)
        found += self._cycles.label_open_beat(None, now, at, self._detectors.qrs)
        pressure = self._detectors.trains.get(self._survey.pressure_name)
        return [*found, *self._cycles.release(pressure, at, ending=True)]

    def second(self, t: float) -> SecondPassed:
        return SecondPassed(t, t, self._survey.quality, self._survey.flat_mmhg(self._detectors))

    def _stop_after(self, tick: int) -> int:
        return tick + min(-tick % STEP_TICKS, -tick % self._tick_rate_hz) + 1

    def _take_survey(self, now: int) -> Survey:
        survey = self._survey.take(
            self._detectors, now / self._tick_rate_hz, knows_patient=self._learning.knows_patient
        )
        self._chooser.note_survey(survey)
        has_just_begun = now < self._first_tick + 2 * STEP_TICKS
        self._ecg_may_speak = has_just_begun or set(survey.leads.values()) != {"invalid"}
        return survey

    def _take_qrs(self, qrs: Qrs, now: int, at: float) -> list[Finding]:
        if self._chooser.leaves_to_pulse(qrs) or (self._is_ecg_silent and self._is_no_qrs(now)):
            return []
        for train in self._detectors.trains.values():
            train.delay.add_beat(qrs.t)
        return self._take_beats(self._chooser.take_qrs(qrs), now, at)

    def _is_no_qrs(self, now: int) -> bool:
        """P waves and the tails of pacing spikes can pass for beats one by one, but not as a strip."""
        return bool(self._detectors.qrs and self._survey.watch.is_still_silent(self._detectors.qrs, now + 1))

    def _take_onset(self, line: str, onset: Onset) -> PulseBegan:
        train = self._detectors.trains[line]
        beat_s = onset.t - train.delay.delay_s
        trusted = train.add_onset(onset, self._chooser.follows_qrs(beat_s))
        self._chooser.note_onset(line, beat_s, trusted)
        return PulseBegan(onset.known_tick / self._tick_rate_hz, line, beat_s, trusted)

    def _take_pulse(self, line: str, pulse: Pulse) -> list[Finding]:
        self._detectors.trains[line].add_pulse(pulse)
        self._chooser.note_pulse(line, pulse)
        if line == self._survey.pressure_name and pulse.quality == "good":
            return [Pressures(pulse.t, pulse.systolic, pulse.diastolic, pulse.mean)]
        if line == self._survey.pressure_name and pulse.quality == "damped":  # which leaves the mean true
            return [Pressures(pulse.t, None, None, pulse.mean)]
        if line == self._pleth and pulse.quality == "good":
            beat_s = pulse.t - self._detectors.trains[line].delay.delay_s
            return [PlethMeasured(beat_s, pulse.systolic, pulse.diastolic)]
        return []

    def _catch_up(self, now: int) -> list[Finding]:
        """What has waited long enough: beats that only a pulse shows, a beat's label, and cycles."""
        qrs, at = self._detectors.qrs, now / self._tick_rate_hz
        found: list[Finding] = []
        if self._chooser.suggested:
            until_tick = qrs.settled_tick(now) if qrs and self._ecg_may_speak else now
            found = self._take_beats(self._chooser.take_pulses(until_tick / self._tick_rate_hz), now, at)
        if self._cycles.is_overdue(now):
            found += self._cycles.label_open_beat(None, now, at, qrs)
        found += self._cycles.release(self._detectors.trains.get(self._survey.pressure_name), at)
        return found

    def _take_beats(self, beats: list[ChosenBeat], now: int, at: float) -> list[Finding]:
        found: list[Finding] = []
        for chosen in beats:
            found.append(BeatFound(at, chosen.beat, chosen.qrs.log_odds if chosen.qrs else math.inf))
            if self._makes_cycles:
                found += self._cycles.label_open_beat(chosen.beat.rr_ms, now, at, self._detectors.qrs)
                self._cycles.open(chosen)
        return found
