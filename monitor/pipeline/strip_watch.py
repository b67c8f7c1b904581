"""Has each lead's last four seconds read as a strip, unless the beats plainly go on as they were."""

import math

from online.alerts.strips import Rhythm, Strip, pool
from online.beats.qrs import EcgSurvey, QrsDetector
from online.core.quality import READABLE
from online.core.slotted import Slotted
from streams.protocol.samples import Channel
from streams.protocol.units import is_calibrated

# While all is plain, one lead is read once in this many surveys, so that no stretch goes unseen.
_PLAIN_SURVEYS = 4
_PLAINLY_ORGANISED, _MAY_BE_MALIGNANT = 0.8, 0.2
# What a lead is compared with until the patient is known.
_NOMINAL_QRS_MV = 0.7
_DROWNING = 2.0


class StripWatch(Slotted):
    def __init__(self) -> None:
        # As last read. A lead is left out if it is mostly invalid or hum, or if another was plain.
        self.strips: dict[str, Strip] = {}
        self.rhythm = Rhythm()
        # How many of the latest surveys were silent.
        self.silent_surveys = 0
        # What each lead's size is measured against; 0 to go by its latest beats.
        self.usual_heights: dict[str, float] = {}
        self._plain_surveys = 0

    def add_lead(self, channel: Channel) -> None:
        self.usual_heights[channel.name] = _NOMINAL_QRS_MV if is_calibrated(channel) else 0.0

    def survey(self, detector: QrsDetector, ecg: EcgSurvey) -> None:
        if ecg.is_plain and self._plain_surveys:
            self._plain_surveys -= 1
            return
        self.strips, self._plain_surveys = {}, 0
        for which, name in enumerate(self.usual_heights):
            if strip := self._read(detector, which, name, detector.tick):
                self.strips[name] = strip
                if ecg.is_plain and ecg.quality[which] in READABLE and strip.organised > _PLAINLY_ORGANISED:
                    self._plain_surveys = _PLAIN_SURVEYS - 1
                    break
        self.rhythm = pool(self.strips.values())
        self.silent_surveys = self.silent_surveys + 1 if self.rhythm.is_silent else 0

    def is_still_silent(self, detector: QrsDetector, end_tick: int) -> bool:
        """Between two surveys: the first true beat after a pause must not be lost."""
        strips = (
            self._read(detector, which, name, end_tick) for which, name in enumerate(self.usual_heights)
        )
        return pool([it for it in strips if it]).is_silent

    def _read(self, detector: QrsDetector, which: int, name: str, end_tick: int) -> Strip | None:
        heights = detector.heights(which, end_tick)
        usual_height = self.usual_heights.get(name) or heights.qrs or math.nan
        # What the notch filters leave of a loose electrode's hum says nothing of the heart.
        is_drowned = heights.hum > max(_DROWNING * heights.wave, heights.qrs)
        reading = None if is_drowned else detector.read_strip(which, end_tick)
        if reading is None:
            return None
        is_fast = reading.ventricular + reading.fibrillation > _MAY_BE_MALIGNANT
        return Strip(
            *reading, heights.wave / usual_height, detector.rate_bpm(which, end_tick) if is_fast else 0.0
        )
