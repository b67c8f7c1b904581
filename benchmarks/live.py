"""Beds per core and latency of a real monitor, beside NeuroKit2 in a loop and a server that only replies.

python -m benchmarks.live [--seconds N] [CASE...]

A case is a number of beds, each with its own connection. Letters after it change that: `g` puts the beds
behind gateways, `t` admits them together, and `h` measures the HL7 adapter instead. It needs Linux, and takes
about seven minutes.
"""

import json
import signal
import time
import warnings
from argparse import ArgumentParser
from collections import Counter
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import psutil

from benchmarks.hl7_load import measure_hl7
from benchmarks.load import CHUNK_S, ECG_HZ, Case, Load, ward_recordings
from benchmarks.profiled_monitor import PARTS, PROFILE_FILE, save_histories
from benchmarks.serving import Served, family_cpu_s, run_options, serving
from monitor.commands.process import allow_many_connections
from monitor.store.blocks import BLOCK_S
from online.core.kernel import Floats

CASES = ["200", "800", "800g", "300h"]
FLOOR_S, HL7_S = 2, 5
HL7_MESSAGES_S = (1.0, 0.5)
FLOOR = """
import sys, zmq
router = zmq.Context().socket(zmq.ROUTER)
router.backlog = 4096
router.bind("tcp://127.0.0.1:*")
print("ready: ingest", router.last_endpoint.decode(), file=sys.stderr, flush=True)
while True:
    router.send_multipart([router.recv_multipart()[0], b'{"v":1,"status":"ok"}'])
"""
ZEROMQ_THREAD, JOURNAL_THREADS = "ZeroMQ's thread, with the kernel's TCP", "The journal's threads"
SIDE_PROCESSES = "Side processes: fits and compression"
ALL_PARTS = [*PARTS, ZEROMQ_THREAD, JOURNAL_THREADS, SIDE_PROCESSES]


class Measured(NamedTuple):
    """Costs are CPU time for one chunk."""

    cost_s: float
    floor_s: float
    peer_s: float
    chunks_in_run: float
    latencies_s: Floats
    profile_s: dict[str, float]
    # Of the time, that the host of a virtual machine kept its cores from it.
    stolen_share: float
    remark: str


def neurokit_cost_s() -> float:
    """Cleaning and finding peaks in the last 10 s, for every chunk. The best of three."""
    import neurokit2

    ecg_mv, window, calls = ward_recordings()[0].ecg_mv.astype(float), 10 * ECG_HZ, 150
    warnings.simplefilter("ignore")
    spent = []
    for _ in range(3):
        start = time.process_time()
        for first in range(0, calls * 50, 50):
            neurokit2.ecg_peaks(neurokit2.ecg_clean(ecg_mv[first : first + window], ECG_HZ), ECG_HZ)
        spent.append(time.process_time() - start)
    return min(spent) / calls


def floor_cost_s(case: Case) -> float:
    with serving("-c", FLOOR) as served, closing(Load(case, served.addresses[0], None)) as load:
        load.open_beds()
        before_s = served.cpu_s()
        load.run(FLOOR_S)
        return (served.cpu_s() - before_s) / (case.beds * FLOOR_S / CHUNK_S)


def other_threads_s(served: Served) -> Counter[str]:
    spent_s = Counter({SIDE_PROCESSES: sum(family_cpu_s(it.pid) for it in served.process.children())})
    for thread in served.process.threads():
        if thread.id != served.process.pid:
            name = Path(f"/proc/{served.process.pid}/task/{thread.id}/comm").read_text()
            part = ZEROMQ_THREAD if name.startswith("ZMQ") else JOURNAL_THREADS
            spent_s[part] += thread.user_time + thread.system_time
    return spent_s


def measure(name: str, seconds: float, folder: Path) -> Measured:
    """The peer runs before and after, and its quicker run counts."""
    case = Case.named(name)
    beds = case.beds
    floor_s, peer_s, chunks = floor_cost_s(case), neurokit_cost_s(), beds * seconds / CHUNK_S
    (profile := folder / PROFILE_FILE).unlink(missing_ok=True)
    with (
        TemporaryDirectory() as data_dir,
        serving("-m", "benchmarks.profiled_monitor", str(folder), name, *run_options(data_dir)) as served,
        closing(Load(case, served.addresses[0], served.addresses[1])) as load,
    ):
        load.open_beds()
        # Until the journal has compressed each bed's samples once, and keeps its steady pace.
        load.run(2 * BLOCK_S)
        served.process.send_signal(signal.SIGUSR1)
        before_s, threads_s, own_s = served.cpu_s(), other_threads_s(served), time.process_time()
        stolen_s = psutil.cpu_times().steal
        latencies_s = load.run(seconds)
        stolen = (psutil.cpu_times().steal - stolen_s) / seconds / (psutil.cpu_count() or 1)
        cost_s, threads_s = served.cpu_s() - before_s, other_threads_s(served) - threads_s
        remark = (
            f"{served.process.memory_info().rss / 1e9:.1f} GB; for each bed, "
            f"{load.bytes_in / beds / seconds / 1000:.1f} kB/s in and "
            f"{load.bytes_out / beds / seconds / 1000:.1f} kB/s to the subscriber; "
            f"the load took {(time.process_time() - own_s) / seconds:.0%} of a core"
        )
        served.process.send_signal(signal.SIGUSR2)
        while not profile.exists() and served.process.is_running():
            time.sleep(0.01)
    spent_s, blocks = json.loads(profile.read_text())
    spent_s |= threads_s
    profile_s = {part: spent_s.get(part, 0) / chunks for part in ALL_PARTS}
    peer_s = min(peer_s, neurokit_cost_s())
    return Measured(cost_s / chunks, floor_s, peer_s, chunks / blocks, latencies_s, profile_s, stolen, remark)


def print_row(*cells: object, is_title: bool = False) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)
    if is_title:
        print("|---" * len(cells) + "|")


def report_monitor(cases: list[str], seconds: float) -> None:
    results = {}
    titles = (
        "Beds",
        "Of a core",
        "µs per chunk",
        "Floor, µs",
        "NeuroKit2, µs",
        "Beds per core",
        "Times NeuroKit2",
    )
    print_row(*titles, "Chunks joined", "Latency, ms: median", "99%", "Stolen", is_title=True)
    with TemporaryDirectory() as folder:
        save_histories(Path(folder))
        for given in cases:
            case = Case.named(given)
            beds = case.beds
            name = f"{beds:,}{', gateways' if case.bundled else ''}{', together' if case.is_together else ''}"
            it = results[name] = measure(given, seconds, Path(folder))
            print_row(
                *(name, f"{it.cost_s * beds / CHUNK_S:.0%}"),
                *(f"{1e6 * cost_s:,.0f}" for cost_s in (it.cost_s, it.floor_s, it.peer_s)),
                *(f"{CHUNK_S / it.cost_s:,.0f}", f"{it.peer_s / it.cost_s:.1f}", f"{it.chunks_in_run:.1f}"),
                *(f"{ms:.0f}" for ms in 1000 * np.percentile(it.latencies_s, [50, 99])),
                f"{it.stolen_share:.0%}",
            )
    print()
    print_row("µs per chunk", *results, is_title=True)
    for part in ALL_PARTS:
        print_row(part, *(f"{1e6 * it.profile_s[part]:.0f}" for it in results.values()))
    print("", *(f"{name}: {it.remark}" for name, it in results.items()), "", sep="\n")


def report_hl7(beds: int) -> None:
    titles = "Adapter, µs per message", "Adapter, beds per core", "Its monitor, beds per core"
    print_row("Beds", "Message, s", *titles, is_title=True)
    for length_s in HL7_MESSAGES_S:
        costs = measure_hl7(beds, length_s, HL7_S)
        print_row(
            beds, length_s, f"{1e6 * costs.adapter_s * length_s:.0f}", *(f"{1 / it:,.0f}" for it in costs)
        )


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument("--seconds", type=float, default=BLOCK_S)
    given = parser.parse_args()
    allow_many_connections()
    if cases := [case for case in given.cases if not case.endswith("h")]:
        report_monitor(cases, given.seconds)
    for case in given.cases:
        if case.endswith("h"):
            report_hl7(int(case[:-1]))


if __name__ == "__main__":
    main()
