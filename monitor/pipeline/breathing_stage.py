"""A bed's breathing rate: its result when it is due, and the latest rate on each cycle."""

import logging

from msgspec.structs import replace

from online.breathing import Breathing, BreathingSettings
from online.breathing.estimator import BreathingRate
from online.breathing.from_resp import RespExcerpt
from online.core.slotted import Slotted
from online.results import Cycle

log = logging.getLogger(__name__)


class BreathingStage(Slotted):
    """A fault in its estimate reaches neither the beats nor the alarms."""

    def __init__(self, bed: str, settings: BreathingSettings) -> None:
        self.settings = settings
        self._bed = bed
        self.start_afresh()

    def start_afresh(self) -> None:
        self.estimator = BreathingRate(self.settings)
        self._rate_per_min: float | None = None

    def add_cycle(self, cycle: Cycle, qrs_sizes: tuple[float, ...]) -> Cycle:
        """Returns it with the latest rate."""
        self.estimator.update(cycle, qrs_sizes)
        return replace(cycle, breathing_per_min=self._rate_per_min) if self._rate_per_min else cycle

    def read(self, now_s: float, resp: RespExcerpt | None) -> Breathing:
        try:
            breathing = self.estimator.get(now_s, resp)
        except Exception as error:
            log.exception("bed %r: the breathing estimator failed and starts afresh", self._bed)
            self.start_afresh()
            reason = f"the estimator failed ({type(error).__name__}) and starts afresh"
            return Breathing(t=now_s, status="unreliable", reason=reason)
        self._rate_per_min = breathing.rate_per_min
        return breathing
