"""What every alarm is: the names that it raises, and what it does with each kind of evidence."""

from collections.abc import Callable
from typing import ClassVar

from msgspec import Struct

from online.alerts.conditions import Conditions
from online.alerts.evidence import SignalEvidence
from online.alerts.settings import AlertSettings
from online.core.slotted import Slotted
from online.cycles.vitals import Vitals
from online.results import Cycle


class AlarmLimits(Struct, frozen=True):
    settings: AlertSettings
    tick_rate_hz: int
    # How far back a survey of the channels looks, and how far a strip does.
    window_s: float
    strip_s: float
    # From one survey to the next.
    step_s: float


class Ticks(Struct, gc=False):
    """The detectors have reported all that they knew by tick `now`."""

    # The tick of their last report.
    since: int
    now: int
    # Whether, at a tick, a complex with more than some log odds was still being judged.
    may_hold_beat: Callable[[int, float], bool]


class Alarm(Slotted):
    """A subclass lists its `names`, overrides the hooks that it needs, and joins `ALARMS`.

    By the time of each call, `signals` already holds the news.
    """

    names: ClassVar[tuple[str, ...]]

    def __init__(self, limits: AlarmLimits) -> None:
        self.limits, self.settings = limits, limits.settings

    def on_resume(self, now_s: float) -> None:
        """The stream goes on after a stretch that nobody watched."""

    def on_life(self, t: float, is_ecg: bool, signals: SignalEvidence, conditions: Conditions) -> None:
        """A beat or a pulse that can be believed."""

    def on_beat(self, t: float, signals: SignalEvidence, conditions: Conditions) -> None:
        """Any beat, as soon as it is found."""

    def on_label(
        self, cycle: Cycle, ventricular_log_odds: float, signals: SignalEvidence, conditions: Conditions
    ) -> None:
        """A beat's label, without waiting for its pulse."""

    def on_survey(self, signals: SignalEvidence, conditions: Conditions) -> None:
        """The channels' quality, once a second for an adult."""

    def on_ticks(self, ticks: Ticks, signals: SignalEvidence, conditions: Conditions) -> None:
        """Time has passed in the waveforms."""

    def on_pause(self, now_s: float, signals: SignalEvidence, conditions: Conditions) -> None:
        """A device that gives beats vouches that there was none since its last, up to now."""

    def on_vitals(self, vitals: Vitals, signals: SignalEvidence, conditions: Conditions) -> None:
        """The numbers of the display, once a second."""
