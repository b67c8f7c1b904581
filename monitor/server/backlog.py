"""Messages that were read but not yet taken: long ones wait in a lane of their own, bed by bed in turn."""

from collections import deque

from msgspec import Struct

from streams.protocol.blocks import Block
from streams.protocol.wire import Header

# About a second and a half of a usual bed. Live chunks are shorter, and do not wait.
BULK_BYTES = 8192
# Beyond this the monitor reads no faster than it works, so that TCP holds the senders back.
_MOST_BYTES = 64 << 20
_BYTES_PER_MESSAGE = 2000


class Inlet(Struct, frozen=True, gc=False):
    """How a message came."""

    sender: bytes
    # The connection's file descriptor.
    fd: int
    is_bundled: bool = False


class Arrival(Struct, frozen=True, gc=False):
    inlet: Inlet
    at_s: float
    frames: list[bytes]
    header: Header
    block: Block | None

    @property
    def size_bytes(self) -> int:
        """Roughly what it takes in memory."""
        converted = sum(part.samples.nbytes for part in self.block) if isinstance(self.block, list) else 0
        return _BYTES_PER_MESSAGE + sum(map(len, self.frames)) + converted


class Backlog:
    def __init__(self) -> None:
        self.beds: dict[str, deque[Arrival]] = {}
        self._size_bytes = 0

    @property
    def is_full(self) -> bool:
        return self._size_bytes > _MOST_BYTES

    def keeps(self, arrival: Arrival, must_wait: bool) -> bool:
        """Whether it has to wait, by its length or to stay behind its bed's earlier messages."""
        bed = arrival.header.bed
        if not must_wait and bed not in self.beds and sum(map(len, arrival.frames)) < BULK_BYTES:
            return False
        self.beds.setdefault(bed, deque()).append(arrival)
        self._size_bytes += arrival.size_bytes
        return True

    def put_back(self, arrivals: list[Arrival]) -> None:
        """Ahead of whatever has come since."""
        for arrival in reversed(arrivals):
            self.beds.setdefault(arrival.header.bed, deque()).appendleft(arrival)
            self._size_bytes += arrival.size_bytes

    def next_of(self, bed: str) -> Arrival | None:
        return self.beds[bed][0] if bed in self.beds else None

    def pop(self, bed: str | None = None) -> Arrival:
        """Of the bed whose turn it is, unless one is named."""
        bed = bed or next(iter(self.beds))
        waiting = self.beds.pop(bed)
        arrival = waiting.popleft()
        if waiting:
            self.beds[bed] = waiting
        self._size_bytes -= arrival.size_bytes
        return arrival

    def oldest_s(self, now_s: float) -> float:
        return min((waiting[0].at_s for waiting in self.beds.values()), default=now_s)
