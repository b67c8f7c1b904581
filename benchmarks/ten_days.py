"""One bed for ten days, with the journal on: memory, time per beat, disk, reading and restarts. Linux only.

python -m benchmarks.ten_days [DAYS]
"""

import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from benchmarks.kills import await_line
from benchmarks.serving import family_cpu_s
from monitor.store.stored import StoredRecording, StoredStay
from streams import Feed, Subscriber
from streams.protocol.samples import Segment
from streams.virtual import VirtualPatient

_MESSAGE_S, _LOOP_S, _DAY_S = 10, 3600, 86_400


@contextmanager
def monitor(folder: Path, *settings: str) -> Iterator[tuple[subprocess.Popen[str], float]]:
    """Gives the process and the seconds that it took to be ready. Leaving the block kills it."""
    arguments = [
        *("run", "--no-web", "--data-dir", f"{folder}/data", "--set", "server.keep_gb=0.6"),
        *("--ingest", f"ipc://{folder}/in", "--publish", f"ipc://{folder}/out"),
        *(f"--set={it}" for it in settings),
    ]
    started = time.monotonic()
    with subprocess.Popen(
        [sys.executable, "-m", "monitor", *arguments], stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            await_line(process, "ready")
            yield process, time.monotonic() - started
        finally:
            process.kill()


def usage(pid: int) -> tuple[float, float]:
    """CPU seconds and resident MB, with those of its side processes."""
    process = psutil.Process(pid)
    return family_cpu_s(pid), sum(it.memory_info().rss for it in (process, *process.children())) / 1e6


def latest(folder: Path, kind: str) -> dict[str, object]:
    with Subscriber(["alert"], url=f"ipc://{folder}/out") as subscriber:
        return subscriber.latest_metrics("bed")[kind]


def feed_days(days: int, folder: Path, pid: int) -> None:
    """One hour of a virtual patient over and over, so that every day is the same work."""
    patient = VirtualPatient(scenarios=["ectopy=1"])
    hour = [patient.advance(_MESSAGE_S) for _ in range(_LOOP_S // _MESSAGE_S)]
    feed = Feed("bed", patient.channels, f"ipc://{folder}/in", timeout_s=120)
    beats, cpu_s = 0, usage(pid)[0]
    print("day  us/beat  memory MB  disk MB")
    for day in range(days):
        for start_s in range(day * _DAY_S, (day + 1) * _DAY_S, _LOOP_S):
            for block in hour:
                feed.send_block(
                    [
                        Segment(it.channel, it.first_index + round(start_s * it.channel.rate_hz), it.samples)
                        for it in block
                    ]
                )
        feed.flush()
        (cpu_now_s, memory_mb), beats_now = usage(pid), int(str(latest(folder, "beat")["seq"]))
        disk_mb = sum(it.stat().st_size for it in (folder / "data").rglob("*")) / 1e6
        per_beat_us = 1e6 * (cpu_now_s - cpu_s) / (beats_now - beats)
        print(f"{day + 1:3}  {per_beat_us:7.0f}  {memory_mb:9.1f}  {disk_mb:7.0f}", flush=True)
        beats, cpu_s = beats_now, cpu_now_s
    feed.close(end=False)


def time_reading(folder: Path) -> None:
    """Beside the running monitor. Each figure includes opening the stay."""
    end_s = StoredStay(folder / "data", "bed", None).record.at_s
    reads: dict[str, Callable[[StoredStay], Iterable[object]]] = {
        "the latest 10 s of samples": lambda stay: StoredRecording(stay, end_s - 10, end_s).blocks(),
        "10 s from 12 hours ago": lambda stay: StoredRecording(stay, end_s - 43_200, end_s - 43_190).blocks(),
        "a day of vitals": lambda stay: stay.events(end_s - _DAY_S, kinds=["vitals"]),
        "a day of brs": lambda stay: stay.events(end_s - _DAY_S, kinds=["brs"]),
    }
    for name, read in reads.items():
        started = time.process_time()
        for _ in read(StoredStay(folder / "data", "bed", None)):
            pass
        print(f"reading {name}: {1000 * (time.process_time() - started):.0f} ms")


def main() -> None:
    with TemporaryDirectory() as name:
        folder = Path(name)
        with monitor(folder) as (process, ready_s):
            print(f"ready with nothing stored: {ready_s:.1f} s")
            feed_days(int(sys.argv[1]) if sys.argv[1:] else 10, folder, process.pid)
            time_reading(folder)
        with monitor(folder) as (process, ready_s):
            print(f"ready after SIGKILL: {ready_s:.1f} s")
            process.send_signal(signal.SIGTERM)
            process.wait()
        with monitor(folder) as (_, ready_s):
            print(f"ready after SIGTERM: {ready_s:.1f} s")
        with monitor(folder, "alerts.tachycardia_bpm=150") as (_, ready_s):
            print(f"ready after a change of limits: {ready_s:.1f} s")
        for path in (folder / "data" / "checkpoints").iterdir():
            path.unlink()
        with monitor(folder) as (_, ready_s):
            print(f"ready without a checkpoint, as after an upgrade: {ready_s:.1f} s")


if __name__ == "__main__":
    main()
