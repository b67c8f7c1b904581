"""A block is what a source gives at one go: a stretch of every channel, or a batch of beats."""

import math
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

from streams.protocol.samples import BeatBatch, Segment

Block = Sequence[Segment] | BeatBatch


def end_s(block: Block) -> float:
    """The stream time at which the block is complete."""
    if isinstance(block, BeatBatch):
        return block.beats[-1].t if block.beats else 0.0
    latest_s = 0.0
    for part in block:
        if (own_s := (part.first_index + len(part.samples)) / part.channel.rate_hz) > latest_s:
            latest_s = own_s
    return latest_s


def chunks(blocks: Iterable[Block], seconds: float) -> Iterator[Block]:
    """The same samples or beats, cut at every multiple of `seconds`. No chunk is empty."""
    for block in blocks:
        yield from _cut_beats(block, seconds) if isinstance(block, BeatBatch) else _cut(block, seconds)


def split(block: Block, t: float) -> tuple[Block, Block]:
    """What lies before `t`, and the rest. Either may be empty."""
    if isinstance(block, BeatBatch):
        count = bisect_left(block.beats, t, key=lambda beat: beat.t)
        return (
            BeatBatch(block.first_index, block.beats[:count], block.rr_step_ms),
            BeatBatch(block.first_index + count, block.beats[count:], block.rr_step_ms),
        )
    before, rest = [], []
    for part in block:
        # The small term keeps a sample that lies on the boundary after it, whichever way division rounds.
        count = min(
            max(math.ceil((t - 5e-8) * part.channel.rate_hz) - part.first_index, 0), len(part.samples)
        )
        before.append(Segment(part.channel, part.first_index, part.samples[:count]))
        rest.append(Segment(part.channel, part.first_index + count, part.samples[count:]))
    return before, rest


def is_empty(block: Block) -> bool:
    return not (block.beats if isinstance(block, BeatBatch) else any(len(part.samples) for part in block))


def _cut_beats(batch: BeatBatch, seconds: float) -> Iterator[BeatBatch]:
    index = batch.first_index
    for _, group in groupby(batch.beats, lambda beat: beat.t // seconds):
        beats = list(group)
        yield BeatBatch(index, beats, batch.rr_step_ms)
        index += len(beats)


def _cut(rest: Block, seconds: float) -> Iterator[Block]:
    while not isinstance(rest, BeatBatch) and (
        starts_s := [part.first_index / part.channel.rate_hz for part in rest if len(part.samples)]
    ):
        chunk, rest = split(rest, (math.floor((min(starts_s) + 1e-7) / seconds) + 1) * seconds)
        yield chunk
