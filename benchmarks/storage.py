"""What a day of one bed takes on the disk, and what the journal costs a ward in CPU time.

python -m benchmarks.storage [RECORDS]
"""

import logging
import os
import select
import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import zstandard

from benchmarks.recordings import data_folder
from benchmarks.serving import family_cpu_s
from monitor.bed import Bed
from monitor.live.alerts import LiveAlerts
from monitor.live.beds import Ward
from monitor.settings import Settings
from monitor.store import database
from monitor.store.checkpoints import Checkpoint, Checkpoints
from monitor.store.journal import Journal, OpenStream
from monitor.store.recovery import DataDirectory
from monitor.store.stored import StoredRecording, StoredStay
from online.core.state import save
from streams.protocol import wire
from streams.protocol.blocks import chunks
from streams.protocol.events import Event
from streams.protocol.samples import Segment
from streams.readers import open_recording

_CHUNK_S, _DAY_S = 0.1, 86_400
# A busy monitor commits every 40 ms, and compresses each lane every 30 s.
_WARD_BEDS, _COMMIT_S, _WARD_S = 800, 0.04, 30


class Size(NamedTuple):
    growing_bytes_per_day: float
    # Checkpoints, and the empty database.
    fixed_bytes: int


def joined_records(data: Path, count: int | None) -> list[Segment]:
    """The `cves` records, one after another."""
    paths = sorted((data / "cves").glob("*.hea"))[:count]
    blocks = [block for path in paths for block in open_recording(path).blocks()]
    parts = zip(*blocks, strict=True)
    return [Segment(its[0].channel, 0, np.concatenate([it.samples for it in its])) for its in parts]


def as_sent(signal: list[Segment], dtype: str) -> list[Segment]:
    return [Segment(it.channel, 0, it.samples.astype(dtype).astype(np.float64)) for it in signal]


@contextmanager
def journalled_ward(folder: Path) -> Iterator[Ward]:
    """A monitor without its sockets, with the default settings."""
    settings = Settings()
    outlet: Any = SimpleNamespace(send_event=Event.to_json, send_numbered=lambda *_: None)
    alerts = LiveAlerts(settings, outlet, time.time)
    ward = Ward(lambda name: Bed(name, settings), settings.server.max_beds, alerts)
    with closing(DataDirectory(folder)) as directory:
        journal = directory.resume(settings, ward, alerts)
        try:
            yield ward
        finally:
            journal.stop(ward.close)


def commit(journal: Journal) -> None:
    stored: list[bool] = []
    journal.when_stored(lambda: stored.append(True))
    while (wait_s := journal.tend(idle=True)) and not stored:
        if select.select([journal.wake], [], [], wait_s)[0]:
            journal.wake.recv(4096)


def stored_size(signal: list[Segment], dtype: str, folder: Path) -> Size:
    """Each message is taken by itself, as from a live device. What is stored must equal what was sent."""
    with journalled_ward(folder):
        pass
    empty_bytes, sent = (folder / database.FILE_NAME).stat().st_size, as_sent(signal, dtype)
    with journalled_ward(folder) as ward:
        for number, chunk in enumerate(chunks([sent], _CHUNK_S)):
            ward.take(wire.Header(1, "bed-1", "0123456789abcdef" * 2, message=number, oldest=0), chunk)
            ward.journal.tend(idle=False)
    stored = zip(*StoredRecording(StoredStay(folder, None, None)).blocks(), strict=True)
    for parts, whole in zip(stored, sent, strict=True):
        assert b"".join(it.samples.tobytes() for it in parts) == whole.samples.tobytes()
    growing_bytes = (folder / database.FILE_NAME).stat().st_size - empty_bytes
    all_bytes = sum(it.stat().st_size for it in folder.rglob("*") if it.is_file())
    length_s = len(sent[0].samples) / sent[0].channel.rate_hz
    return Size(growing_bytes * _DAY_S / length_s, all_bytes - growing_bytes)


def journal_cost(signal: list[Segment], folder: Path, joined: int) -> tuple[float, float]:
    """CPU µs for each 100 ms of a bed, on all threads: logging and compressing, and checkpoints."""
    bed, steps = Bed("bed"), []
    for chunk in chunks([[Segment(it.channel, 0, it.samples[:150_000]) for it in signal]], joined * _CHUNK_S):
        steps.append((chunk, bed.add_samples(chunk)))
    steps = steps[-round(_WARD_S / _CHUNK_S / joined) :]
    names = [f"bed-{number}" for number in range(_WARD_BEDS)]
    # Each step's events for every bed, made beforehand. All beds have the same.
    lines = [[(it, it.to_json()) for it in events] for _, events in steps]
    events = [
        {
            name: [(Event(name, it.kind, it.seq, it.at, it.result), line) for it, line in step]
            for name in names
        }
        for step in lines
    ]
    with journalled_ward(folder) as ward:
        journal, streams = ward.journal, []
        for name in names:
            journal.open_stay(name)
            streams.append(OpenStream("0123456789abcdef" * 2, Bed(name), None))
        per_commit, count = round(_WARD_BEDS * _COMMIT_S / _CHUNK_S / joined), 0
        started = family_cpu_s(os.getpid())
        for (chunk, _), by_bed in zip(steps, events, strict=True):
            for name, stream in zip(names, streams, strict=True):
                for event, line in by_bed[name]:
                    journal.add_event(event, line)
                stream.length_s += joined * _CHUNK_S
                journal.add_message(stream, stream.id, chunk)
                if (count := count + 1) % per_commit == 0:
                    commit(journal)
        for name in names:
            journal.close_stay(name)
    per_chunk_us = 1e6 * (family_cpu_s(os.getpid()) - started) / (count * joined)
    started, repeats = time.process_time(), 20
    for _ in range(repeats):
        Checkpoints(folder).write(Checkpoint("", 0, 0, save(bed)))
    chunks_apart = Settings().server.checkpoint_every_s / _CHUNK_S
    return per_chunk_us, 1e6 * (time.process_time() - started) / repeats / chunks_apart


def main() -> None:
    # A run at full speed is warned that it will soon fill the store.
    logging.disable(logging.WARNING)
    signal = joined_records(data_folder(), int(sys.argv[1]) if sys.argv[1:] else None)
    print(f"{len(signal[0].samples) / signal[0].channel.rate_hz / 60:.0f} min of one bed, in 100 ms messages")
    for dtype in ("float32", "float64"):
        with TemporaryDirectory() as name:
            size = stored_size(signal, dtype, Path(name))
        samples = b"".join(it.samples.astype(dtype).tobytes() for it in signal)
        scale = _DAY_S * signal[0].channel.rate_hz / len(signal[0].samples) / 1e6
        print(
            f"{dtype}: {size.growing_bytes_per_day / 1e6:.0f} MB a day, "
            f"and {size.fixed_bytes / 1e6:.1f} MB once; "
            f"the samples alone are {len(samples) * scale:.0f} MB as sent, "
            f"and {len(zstandard.compress(samples)) * scale:.0f} MB with Zstandard"
        )
    for joined in (1, 5):
        with TemporaryDirectory() as name:
            rows_us, checkpoints_us = journal_cost(as_sent(signal, "float32"), Path(name), joined)
        print(
            f"{_WARD_BEDS} beds, {joined} chunk(s) at a time: {rows_us:.1f} µs a chunk, "
            f"and {checkpoints_us:.1f} µs for checkpoints"
        )


if __name__ == "__main__":
    main()
