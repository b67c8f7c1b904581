"""Keeps the detectors and the patient's memory in step, so that nothing is learned from an emergency."""

from collections.abc import Collection

from monitor.pipeline.detectors import Detectors
from monitor.pipeline.memory import PatientMemory, Recollection, channel_key
from monitor.pipeline.quality_survey import QualitySurvey
from monitor.pipeline.strip_watch import StripWatch
from online.beats import usual
from online.beats.shape import ShapeJudge
from online.core.quality import READABLE, Quality
from online.core.slotted import Slotted
from streams.protocol.samples import Channel

_ARRESTS = frozenset({"asystole", "ventricular_fibrillation"})
_ALARMING = _ARRESTS | {"ventricular_tachycardia", "uncertain_rhythm"}
_LIKELY = 0.5


class Learning(Slotted):
    def __init__(self, memory: PatientMemory) -> None:
        self.recollection = Recollection(memory)
        self._keys: dict[str, str] = {}

    @property
    def knows_patient(self) -> bool:
        """Whether some lead has shown an organised rhythm, with which to compare it now."""
        return not self.recollection.memory.leads.keys().isdisjoint(self._keys.values())

    def add_channel(self, channel: Channel, detectors: Detectors, judge: ShapeJudge) -> None:
        """Tell the detectors' newest channel what is usual in it."""
        key = self._keys[channel.name] = channel_key(channel.name, channel.unit)
        memory = self.recollection.memory
        if channel.role != "ecg":
            if key in memory.lines:
                detectors.trains[channel.name].recall(memory.lines[key])
        elif detectors.qrs:
            judge.make_room(len(detectors.qrs.leads))
            if known := memory.leads.get(key):
                usual.recall_template(detectors.qrs.leads[-1], known)
                usual.hold_size(detectors.qrs.leads[-1], known)
                usual.hold_normal(judge, -1, known)

    def share_heights(self, watch: StripWatch) -> None:
        for name in watch.usual_heights:
            if known := self.recollection.memory.leads.get(self._keys[name]):
                watch.usual_heights[name] = known.height

    def after_survey(
        self, detectors: Detectors, judge: ShapeJudge, survey: QualitySurvey, standing: Collection[str]
    ) -> None:
        self.share_heights(survey.watch)
        rhythm, is_alarming = survey.watch.rhythm, not _ALARMING.isdisjoint(standing)
        self.recollection.note_survey(
            is_calm=not (is_alarming or rhythm.is_silent or rhythm.malignant > _LIKELY)
        )
        if is_alarming:
            self._hold(detectors, judge, standing)
        elif self.recollection.wants_news and rhythm.organised > _LIKELY:
            self._offer(detectors, judge, survey.quality)

    def _hold(self, detectors: Detectors, judge: ShapeJudge, standing: Collection[str]) -> None:
        for which, name in enumerate(detectors.lead_names):
            if detectors.qrs and (known := self.recollection.memory.leads.get(self._keys[name])):
                usual.hold_normal(judge, which, known)
                if not _ARRESTS.isdisjoint(standing):
                    usual.hold_size(detectors.qrs.leads[which], known)

    def _offer(self, detectors: Detectors, judge: ShapeJudge, quality: dict[str, Quality]) -> None:
        leads = {}
        for which, name in enumerate(detectors.lead_names):
            if detectors.qrs and quality[name] in READABLE:
                leads[self._keys[name]] = usual.usual_lead(detectors.qrs.leads[which], judge.shapes[which])
        lines = {self._keys[name]: train.usual for name, train in detectors.trains.items()}
        self.recollection.offer(
            {key: it for key, it in leads.items() if it}, {key: it for key, it in lines.items() if it}
        )
