"""From beats to cycles: labels from timing, and which intervals the estimators may use."""

import math
from typing import Annotated

from msgspec import Struct

from online.beats.network import Singles
from online.core.settings import Section, about
from online.core.slotted import Slotted
from online.cycles.irregularity import IrregularRhythm
from online.cycles.rhythm_network import NO_OUTLINE, RhythmNetwork
from online.cycles.usual_interval import UsualInterval
from online.results import Beat, Cycle, Label

# The settings at which the network sees RR as it is.
_ADULT_PREMATURE_SHARE, _ADULT_IRREGULAR_SHARE = 0.12, 0.08
# A beat is called premature from these log odds on. Less is enough to keep an interval out.
PREMATURE_LOG_ODDS, DOUBT_LOG_ODDS = -0.8, -1.2


class CycleSettings(Section, frozen=True):
    """The `[cycles]` table: which intervals are kept out of the estimators.

    Examples
    --------
    >>> from monitor.settings import Settings
    >>> from online.cycles import CycleSettings
    >>> settings = Settings(cycles=CycleSettings(premature_share=0.2))
    """

    min_rr_ms: Annotated[float, about("A shorter interval is implausible, in ms.", gt=0)] = 200.0
    max_rr_ms: Annotated[float, about("A longer interval is implausible, in ms.", gt=0)] = 2500.0
    max_change: Annotated[
        float, about("So is one this many times longer or shorter than the recent median.", gt=1)
    ] = 1.6
    premature_share: Annotated[
        float, about("About how early a premature beat is at least. Raise it where RR swings.", gt=0, lt=1)
    ] = _ADULT_PREMATURE_SHARE
    irregular_share: Annotated[
        float, about("A rhythm is irregular if RR keeps changing by about this share.", gt=0, lt=1)
    ] = _ADULT_IRREGULAR_SHARE

    def __post_init__(self) -> None:
        if self.min_rr_ms >= self.max_rr_ms:
            raise ValueError("min_rr_ms must be below max_rr_ms")


class BeatTraits(Struct, gc=False):
    """What is known of a beat beyond its time."""

    # None if only timing can tell.
    label: Label | None = None
    # How its ECG compares with the patient's sinus beat; empty if there is no ECG.
    outline: Singles = NO_OUTLINE
    well_timed: bool = True
    ventricular_log_odds: float = -math.inf


class CycleMaker(Slotted):
    """Labels each beat, in order, once the interval after it is known or overdue."""

    def __init__(self, settings: CycleSettings) -> None:
        self.settings = settings
        self.rhythm = IrregularRhythm()
        ectopy_gain = _ADULT_PREMATURE_SHARE / settings.premature_share
        rhythm_gain = _ADULT_IRREGULAR_SHARE / settings.irregular_share
        # The first judges ectopy and the last the rhythm. One does for both if they see RR alike.
        self._networks = [RhythmNetwork(gain) for gain in dict.fromkeys([ectopy_gain, rhythm_gain])]
        self._usual = UsualInterval(settings.max_change)
        self._previous_is_sound = False

    def make(
        self, beat: Beat, next_rr_ms: float | None, traits: BeatTraits, rr_step_ms: float = 0.0
    ) -> Cycle:
        rr_ms, label, settings = beat.rr_ms, traits.label, self.settings
        odds = [it.judge(rr_ms, next_rr_ms, label == "V", traits.outline) for it in self._networks]
        # A pulse shows the rhythm as well as a QRS does.
        self.rhythm.update(
            odds[-1].fibrillation, is_conducted=label not in ("V", "Q") or beat.source == "pulse"
        )

        # A label that was given is taken at its word.
        is_doubted = label is None and odds[0].broken > DOUBT_LOG_ODDS
        if label is None:
            is_early = rr_ms is not None and odds[0].premature > PREMATURE_LOG_ODDS
            label = "N" if not is_early else "S" if len(traits.outline) else "Q"
        is_sound = label == "N" and traits.well_timed
        usable = (
            rr_ms is not None
            and is_sound
            and self._previous_is_sound
            and not is_doubted
            and settings.min_rr_ms <= rr_ms <= settings.max_rr_ms
            and self._usual.admit(rr_ms, next_rr_ms)
        )
        self._previous_is_sound = is_sound
        return Cycle(
            t=beat.t,
            rr_ms=rr_ms,
            label=label,
            usable=usable,
            source=beat.source,
            irregular=self.rhythm.is_present,
            rr_step_ms=rr_step_ms,
        )
