"""Beds per core and latency of a real monitor, beside NeuroKit2 in a loop and a server that only replies.

python -m benchmarks.live [BEDS...]
"""

import re
import subprocess
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import psutil

from benchmarks.load import CHUNK_S, ECG_HZ, Load, ward_recordings

FILL_S, MEASURED_S = 330, 60
ANY_PORT = "tcp://127.0.0.1:*"
FLOOR = """
import sys, zmq
router = zmq.Context().socket(zmq.ROUTER)
router.bind("tcp://127.0.0.1:*")
print("ready: ingest", router.last_endpoint.decode(), file=sys.stderr, flush=True)
while True:
    router.send_multipart([router.recv_multipart()[0], b'{"v":1,"status":"ok"}'])
"""


class Served(NamedTuple):
    process: psutil.Process
    ingest_url: str
    publish_url: str | None
    ready_s: float

    def cpu_s(self) -> float:
        """Of all its threads, in the kernel too."""
        return sum(self.process.cpu_times()[:2])


@contextmanager
def serving(*arguments: str) -> Iterator[Served]:
    start = time.perf_counter()
    with TemporaryDirectory() as folder, (Path(folder) / "log").open("w+") as log:
        process = subprocess.Popen([sys.executable, *arguments], stderr=log)
        try:
            pattern = r"ready: ingest ([^,\s]+)(?:, publish ([^,\s]+))?.*\n"
            while not (ready := re.search(pattern, Path(log.name).read_text())):
                if process.poll() is not None or time.perf_counter() - start > 300:
                    raise RuntimeError(f"the server did not start: {Path(log.name).read_text()}")
                time.sleep(0.01)
            yield Served(psutil.Process(process.pid), ready[1], ready[2], time.perf_counter() - start)
        finally:
            process.kill()
            process.wait()


def monitor_arguments(data_dir: str) -> list[str]:
    # The load pauses while it prepares its messages, which is no lost feed.
    places = ["--data-dir", data_dir, "--ingest", ANY_PORT, "--publish", ANY_PORT]
    return ["-m", "monitor", "run", "--no-web", *places, "--set", "alert_handling.feed_lost_s=600"]


def neurokit_beds_per_core() -> float:
    """Cleaning and finding peaks in the last 10 s, for every chunk."""
    import neurokit2

    ecg_mv, window, calls = ward_recordings()[0].ecg_mv.astype(float), 10 * ECG_HZ, 1000
    warnings.simplefilter("ignore")
    spent = []
    for _ in range(3):
        start = time.process_time()
        for first in range(0, calls * 50, 50):
            neurokit2.ecg_peaks(neurokit2.ecg_clean(ecg_mv[first : first + window], ECG_HZ), ECG_HZ)
        spent.append(time.process_time() - start)
    return calls * CHUNK_S / min(spent)


def drive(served: Served, beds: int, fill_s: int, seconds: float) -> tuple[float, np.ndarray, Load]:
    """The server's CPU per second of one bed's signal, and the beats' latencies."""
    with closing(Load(beds, served.ingest_url, served.publish_url)) as load:
        load.fill(fill_s)
        load.prepare(seconds)
        before_s = served.cpu_s()
        latencies_s = load.run()
        return (served.cpu_s() - before_s) / (beds * seconds), latencies_s, load


def main() -> None:
    counts = [int(count) for count in sys.argv[1:]] or [20, 200, 400]
    peer = neurokit_beds_per_core()
    print(f"NeuroKit2 in a sliding loop: {peer:.0f} beds per core\n")
    titles = "Beds", "Of a core", "µs per chunk", "Floor, µs", "Beds per core", "Times NeuroKit2"
    print(f"| {' | '.join(titles)} | Latency, ms: median | 99% |")
    print("|---|---|---|---|---|---|---|---|")
    for beds in counts:
        with serving("-c", FLOOR) as served:
            floor_s, _, _ = drive(served, beds, 0, 10)
        with TemporaryDirectory() as data_dir, serving(*monitor_arguments(data_dir)) as served:
            cost_s, latencies_s, load = drive(served, beds, FILL_S, MEASURED_S)
        median_ms, late_ms = 1000 * np.percentile(latencies_s, [50, 99])
        print(
            f"| {beds} | {100 * cost_s * beds:.1f}% | {1e6 * cost_s * CHUNK_S:.0f} "
            f"| {1e6 * floor_s * CHUNK_S:.0f} "
            f"| {1 / cost_s:,.0f} | {1 / cost_s / peer:.1f} | {median_ms:.1f} | {late_ms:.1f} |",
            flush=True,
        )
    in_kb_s, out_kb_s = (count / beds / MEASURED_S / 1000 for count in (load.bytes_in, load.bytes_out))
    print(f"\nPer bed: {in_kb_s:.1f} kB/s in, {out_kb_s:.1f} kB/s to each subscriber.")
    print(f"Ready in {served.ready_s:.1f} s.")


if __name__ == "__main__":
    main()
