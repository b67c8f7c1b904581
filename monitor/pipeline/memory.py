"""What a bed has learned of its patient. It outlives gaps, device restarts and rebuilds."""

import logging

import msgspec
from msgspec import Struct

from online.beats.usual import UsualLead
from online.core.slotted import Slotted
from online.pulse.usual import UsualPulse

log = logging.getLogger(__name__)

# Data directories hold this format. A field may be added; any other change needs a new version.
MEMORY_VERSION = 1
# An alarm comes some seconds after its cause, so what is learned must wait this many calm surveys.
_PROBATION_SURVEYS = 8


class PatientMemory(Struct, frozen=True, kw_only=True):
    """Channels go by `channel_key`."""

    version: int = MEMORY_VERSION
    tick_rate_hz: int
    leads: dict[str, UsualLead] = {}
    lines: dict[str, UsualPulse] = {}


def channel_key(name: str, unit: str) -> str:
    return f"{name} [{unit}]"


def read_memory(stored: bytes, tick_rate_hz: int) -> PatientMemory:
    """An empty one where nothing was stored, or where it was learned with another time scale."""
    try:
        memory = msgspec.json.decode(stored, type=PatientMemory | None)
    except (msgspec.DecodeError, TypeError, UnicodeDecodeError) as error:
        log.warning("what was learned of a patient cannot be read (%s), and is learned afresh", error)
        memory = None
    if memory is None or (memory.version, memory.tick_rate_hz) != (MEMORY_VERSION, tick_rate_hz):
        return PatientMemory(tick_rate_hz=tick_rate_hz)
    return memory


class Recollection(Slotted):
    """Adds to a memory only what was learned well before anything alarming."""

    def __init__(self, memory: PatientMemory) -> None:
        self.memory = memory
        self._pending: PatientMemory | None = None
        self._calm_surveys = 0

    @property
    def wants_news(self) -> bool:
        return self._pending is None

    def offer(self, leads: dict[str, UsualLead], lines: dict[str, UsualPulse]) -> None:
        if leads or lines:
            known = self.memory
            self._pending = msgspec.structs.replace(
                known, leads=known.leads | leads, lines=known.lines | lines
            )
            self._calm_surveys = 0

    def note_survey(self, *, is_calm: bool) -> None:
        self._calm_surveys += 1
        if not is_calm:
            self._pending = None
        elif self._pending and self._calm_surveys >= _PROBATION_SURVEYS:
            self.memory, self._pending = self._pending, None
