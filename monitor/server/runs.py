"""Joins a stream's consecutive chunks, so that its bed takes them at one go. No event depends on chunking.

Most of what a chunk costs goes to fetching its bed from memory, and that is the same for a longer one.
"""

import math
from collections import OrderedDict
from collections.abc import Collection, Iterator
from typing import cast

from msgspec.structs import replace

from monitor.server.backlog import BULK_BYTES, Arrival, Inlet
from streams.protocol import wire
from streams.protocol.samples import Segment

# In a ward too large for that, chunks wait for their successors, up to a limit.
_RUNS_PER_S, _LONGEST_WAIT_S = 4000, 0.4
# A run is full at this length. A bed gives up on a silent channel only between runs, so those without it
# are shorter.
_FULL_S, _FULL_IF_PARTIAL_S = 5.0, 1.0
# Channels further apart go chunk by chunk, so that a bed gives up on a late one at the same sample.
_ABREAST_S = 1.0
# Chunks of one length may hold a sample more or less.
_ROUNDING_S = 0.02
# A feed that sent nothing more while its chunk waited may be waiting for the reply. Its chunks then go
# straight through for a while, which doubles each time.
_FIRST_EXEMPTION_S, _LONGEST_EXEMPTION_S = 1.0, 64.0


class ChunkRun:
    """A stream that keeps to one header, and those of its chunks that its bed has yet to take.

    A header that differs from the one before only in its counts needs none of the checks again.
    """

    __slots__ = (
        *("bed", "chunks", "inlet", "is_open", "length_s", "since_s", "heard_s"),
        *("exempt_until_s", "exemption_s"),
        *("_channels", "_described", "_expected", "_first", "_formats", "_full_s"),
    )

    def __init__(self, bed: str) -> None:
        self.bed = bed
        self.chunks: list[list[bytes]] = []
        self.length_s = self.since_s = self.heard_s = self.exempt_until_s = 0.0
        self.exemption_s = _FIRST_EXEMPTION_S
        self.is_open = False

    def follow(self, taken: Arrival, block: list[Segment], bed_channels: int) -> None:
        """Expect the sequel of a message that the bed has taken."""
        header = taken.header
        described = self._described = [
            # Equal values, but these are shared among beds.
            replace(
                it,
                name=part.channel.name,
                unit=part.channel.unit,
                rate_hz=part.channel.rate_hz,
                first_index=it.first_index + len(part.samples),
            )
            for it, part in zip(wire.channels_of(header), block, strict=True)
        ]
        self._expected = replace(
            header,
            channels=described if isinstance(header.channels, list) else described[0],
            message=None if header.message is None else header.message + 1,
            markers=None,
        )
        self._full_s = _FULL_S if len(block) == bed_channels else _FULL_IF_PARTIAL_S
        self._channels = [part.channel for part in block]
        self._formats = [(place, it, wire.sample_bytes(it)) for place, it in enumerate(described, 1)]
        self.inlet, self.is_open = taken.inlet, True

    def add(self, inlet: Inlet, header: wire.Header, frames: list[bytes], at_s: float) -> bool:
        """False for anything but a short chunk that follows on in every channel."""
        if not self.is_open:
            return False
        expected = self._expected
        if expected.message is not None:
            if header.oldest is None or header.oldest > expected.message:
                return False
            expected.oldest = header.oldest
        if header != expected or inlet != self.inlet or len(frames) != 1 + len(self._formats):
            return False
        # Until the counts have all moved on.
        self.is_open = False
        size_bytes, length_s, front_s = len(frames[0]), 0.0, None
        for place, channel, sample_bytes in self._formats:
            if size := len(frames[place]):
                channel.first_index += (count := size // sample_bytes)
                end_s = channel.first_index / channel.rate_hz
                front_s = front_s or end_s
                if size % sample_bytes or abs(end_s - front_s) > _ABREAST_S:
                    return False
                size_bytes += size
                if (own_s := count / channel.rate_hz) > length_s:
                    length_s = own_s
            else:
                self._full_s = _FULL_IF_PARTIAL_S
        if not length_s or self.length_s + length_s > self._full_s + _ROUNDING_S or size_bytes >= BULK_BYTES:
            return False
        if expected.message is not None:
            expected.message += 1
        if not self.chunks:
            self.since_s, self._first = at_s, header
        self.chunks.append(frames)
        self.length_s, self.heard_s, self.is_open = self.length_s + length_s, at_s, True
        return True

    def is_repeat(self, header: wire.Header) -> bool:
        """A feed whose replies are late sends its newest message again, which changes nothing."""
        expected = self._expected
        return header.stream == expected.stream and (header.message or math.inf) < (expected.message or 0)

    def take(self) -> tuple[Arrival, list[list[bytes]]]:
        """The chunks as one message with the last one's number, and each one's own frames."""
        header, chunks = self._first, self.chunks
        self.chunks, self.length_s = [], 0.0
        if len(chunks) == 1:
            frames = chunks[0][1:]
        else:
            if header.message is not None:
                header.message = header.oldest = header.message + len(chunks) - 1
            _, *columns = zip(*chunks, strict=False)
            frames = list(map(b"".join, columns))
        block = wire.read_samples(wire.channels_of(header), self._channels, frames)
        return Arrival(self.inlet, self.heard_s, [], header, block), chunks


class ChunkRuns:
    """Each bed's run, and the order in which they are due. One that waits for its turn goes on growing."""

    def __init__(self) -> None:
        self.by_bed: dict[str, ChunkRun] = {}
        # The run that has a connection's latest chunk. Outside bundles, replies keep their order.
        self.by_inlet: dict[Inlet, ChunkRun] = {}
        self.due: OrderedDict[ChunkRun, None] = OrderedDict()
        self.held: OrderedDict[ChunkRun, None] = OrderedDict()
        self._wanted_s = 0.0

    def fit_to(self, open_beds: Collection[str]) -> None:
        self._wanted_s = min(len(open_beds) / _RUNS_PER_S, _LONGEST_WAIT_S)
        if len(self.by_bed) > len(open_beds):
            self.by_bed = {bed: run for bed, run in self.by_bed.items() if run.chunks or bed in open_beds}

    def follow(self, taken: Arrival, bed_channels: int) -> None:
        bed = taken.header.bed
        if bed not in self.by_bed:
            self.by_bed[bed] = ChunkRun(bed)
        self.by_bed[bed].follow(taken, cast(list[Segment], taken.block), bed_channels)

    def queue(self, run: ChunkRun) -> None:
        """It has one more chunk."""
        if not run.inlet.is_bundled:
            self.by_inlet[run.inlet] = run
        if run.length_s + _ROUNDING_S >= self._wanted_s or run.heard_s < run.exempt_until_s:
            if run in self.held:
                del self.held[run]
                run.exemption_s = _FIRST_EXEMPTION_S
            self.due[run] = None
        elif run not in self.due:
            self.held[run] = None

    def release_overdue(self, read_until_s: float) -> None:
        while self.held and read_until_s - (run := next(iter(self.held))).since_s > self._wanted_s:
            del self.held[run]
            self.due[run] = None
            run.exempt_until_s = read_until_s + run.exemption_s
            run.exemption_s = min(2 * run.exemption_s, _LONGEST_EXEMPTION_S)

    def remove(self, run: ChunkRun) -> None:
        self.due.pop(run, None)
        self.held.pop(run, None)
        if self.by_inlet.get(run.inlet) is run:
            del self.by_inlet[run.inlet]

    def __iter__(self) -> Iterator[ChunkRun]:
        """Those that have chunks."""
        return iter([*self.due, *self.held])
