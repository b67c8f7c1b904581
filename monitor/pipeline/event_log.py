"""Numbers a bed's results, and holds them as events until they are taken."""

from collections.abc import Collection, Iterable

from online.core.slotted import Slotted
from online.results import Result
from streams.protocol.events import Event


class EventLog(Slotted):
    """Results of other kinds than `kinds` are dropped."""

    def __init__(self, bed: str, kinds: Collection[str]) -> None:
        self._bed = bed
        self._seq = dict.fromkeys(kinds, 0)
        self._events: list[Event] = []

    def add(self, kind: str, at: float, result: Result) -> None:
        seq = self._seq.get(kind)
        if seq is not None:
            self._seq[kind] = seq + 1
            self._events.append(Event(self._bed, kind, seq, at, result))

    def take(self) -> list[Event]:
        events, self._events = self._events, []
        return events

    def count_on_from(self, latest: Iterable[Event]) -> None:
        """Given the last published event of each kind. A live monitor numbers the alerts itself."""
        self._seq |= {kind: 0 for kind in self._seq if kind != "alert"}
        self._seq |= {event.kind: event.seq + 1 for event in latest if event.kind in self._seq}
