"""`cardiostream run`, with beds that open with a history, and a profile of its main thread.

python -m benchmarks.profiled_monitor FOLDER CASE [OPTIONS OF RUN...]

SIGUSR1 starts the profile, and SIGUSR2 writes it to FOLDER. Feeding each of 800 beds an hour would take
longer than all the measurements together, so each is a copy of one of a few that were saved there.
"""

import json
import signal
import sys
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from types import FrameType
from unittest.mock import patch

from benchmarks.load import HISTORY_S, PATIENTS, SLOT_S, SLOTS, Case, bed_name, chunk_frames, ward_recordings
from monitor import cli
from monitor.bed import Bed
from monitor.live import beds
from monitor.server import loop
from monitor.settings import Settings
from monitor.store.recorder import Recorder
from online.core.state import restore, save
from streams.protocol import wire
from streams.protocol.blocks import Block
from streams.protocol.events import Event

PROFILE_FILE = "profile.json"
# A sample counts for the first of these that its stack holds, as a function or a file.
PARTS = {
    "Estimators, on the main thread": ("do_one", "take_due"),
    "The bed: detectors, labels, waves, alarms": ("monitor/bed.py",),
    "Checkpoints": ("_checkpoint",),
    "Sending events and replies": ("send_pairs", "monitor/server/replies.py"),
    "Journal, on the main thread": ("monitor/store/recorder.py",),
    "Events to JSON, lists of alerts": ("monitor/live/alerts.py",),
    "Joining chunks, and handing them to beds": ("work",),
    "Parsing": ("monitor/server/intake.py",),
    "Receiving": ("_read",),
    "Waiting and waking": ("serve",),
}
_SAMPLE_EVERY_S = 0.004
_ROOT = f"{Path(loop.__file__).parents[2]}/"


def save_histories(folder: Path) -> None:
    for patient, recording in enumerate(ward_recordings()[:PATIENTS]):
        bed = Bed(bed_name(0))
        for end_s in range(SLOT_S, HISTORY_S + SLOTS * SLOT_S, SLOT_S):
            frames = chunk_frames(0, recording, 0, 10 * (end_s - SLOT_S), 10 * SLOT_S)
            beds.add_block(bed, wire.unpack(frames)[1] or [])
            slot = (end_s - HISTORY_S) // SLOT_S
            if slot == 0 or (slot > 0 and slot % PATIENTS == patient):
                (folder / f"{patient}-{end_s}.bed").write_bytes(save(bed))


class Profile:
    """Each sample stands for the CPU time that this thread has used since the one before."""

    def __init__(self, path: Path) -> None:
        self._path, self._last_s = path, 0.0
        self._spent_s: defaultdict[str, float] = defaultdict(float)
        self._blocks = 0
        signal.signal(signal.SIGPROF, self._sample)
        signal.signal(signal.SIGUSR1, self._start)
        signal.signal(signal.SIGUSR2, self._write)

    def counting(self, add: Callable[[Bed, Block], list[Event]]) -> Callable[[Bed, Block], list[Event]]:
        def counted(bed: Bed, block: Block) -> list[Event]:
            self._blocks += 1
            return add(bed, block)

        return counted

    def _start(self, *_: object) -> None:
        self._last_s, self._blocks = time.thread_time(), 0
        signal.setitimer(signal.ITIMER_PROF, _SAMPLE_EVERY_S, _SAMPLE_EVERY_S)

    def _sample(self, _: int, frame: FrameType | None) -> None:
        stack = set()
        while frame:
            stack |= {frame.f_code.co_name, frame.f_code.co_filename.removeprefix(_ROOT)}
            frame = frame.f_back
        part = next((part for part, names in PARTS.items() if not stack.isdisjoint(names)), "")
        self._spent_s[part] += (now_s := time.thread_time()) - self._last_s
        self._last_s = now_s

    def _write(self, *_: object) -> None:
        signal.setitimer(signal.ITIMER_PROF, 0)
        (draft := self._path.with_suffix(".draft")).write_text(json.dumps([self._spent_s, self._blocks]))
        draft.replace(self._path)


def main() -> None:
    folder, case, open_stay = Path(sys.argv[1]), Case.named(sys.argv[2]), Recorder.open_stay
    sys.argv[1:3] = ["run"]

    def bed_with_history(name: str, _: Settings) -> Bed:
        number = int(name[4:])
        saved = (folder / f"{number % PATIENTS}-{case.history_s(number)}.bed").read_bytes()
        return restore(saved.replace(bed_name(0).encode(), name.encode()), Bed)

    def open_as_if_long_ago(recorder: Recorder, name: str) -> None:
        """So that checkpoints come at their usual pace, and not all at once for the history."""
        open_stay(recorder, name)
        number, every_s = int(name[4:]), Settings().server.checkpoint_every_s
        recorder._stays[name].checkpoint_due_s = case.history_s(number) + every_s * (number * 0.618 % 1)

    profile = Profile(folder / PROFILE_FILE)
    with (
        patch.object(beds, "add_block", profile.counting(beds.add_block)),
        patch.object(loop, "Bed", bed_with_history),
        patch.object(Recorder, "open_stay", open_as_if_long_ago),
    ):
        cli.main()


if __name__ == "__main__":
    main()
