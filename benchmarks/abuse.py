"""Bad messages to a real monitor under a memory cap, and the cost of the dearest that it accepts."""

import json
import os
import re
import resource
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from random import Random

import numpy as np
import zmq

from benchmarks.bad_messages import GOOD_BED, GOOD_STREAM, KINDS, Frames, channel, message
from benchmarks.pipeline import run_bed
from benchmarks.serving import family_cpu_s
from monitor.bed import Bed
from monitor.live.beds import add_block
from monitor.settings import Settings
from monitor.warm_up import warm_up
from streams import Subscriber
from streams.net.sockets import Socket, connect
from streams.protocol import limits, wire
from streams.protocol.blocks import Block, chunks
from streams.protocol.bundles import pack_bundle
from streams.virtual import VirtualPatient

MEMORY_CAP_BYTES = 1 << 30
_ANY_PORT = "tcp://127.0.0.1:*"
_WAIT_S = 30


@dataclass
class Outcome:
    statuses: Counter[str] = field(default_factory=Counter)
    # Wrong replies, and whatever the monitor logged of its own faults.
    faults: list[str] = field(default_factory=list)
    alerts: list[str] = field(default_factory=list)
    events: int = 0
    are_events_equal: bool = False
    exit_code: int | None = None
    cpu_s: float = 0.0
    peak_mib: float = 0.0


def abuse_monitor(count: int, seed: int = 0) -> Outcome:
    """Between the messages, a good bed sends 90 s that hold an asystole, half of it in bundles with junk."""
    rng, outcome = Random(seed), Outcome()
    samples = VirtualPatient(seed, scenarios=["asystole@40+10"]).advance(90)
    good = list(chunks([samples], 0.5))
    names = [*KINDS, *rng.choices(list(KINDS), [it.weight for it in KINDS.values()], k=count - len(KINDS))]
    with _capped_monitor(outcome) as (control_url, ingest_url, publish_url), ExitStack() as stack:
        events = stack.enter_context(Subscriber(bed=GOOD_BED, url=publish_url, key=""))
        device, ingest, control = (
            stack.enter_context(connect(zmq.DEALER, url, _WAIT_S, key=""))
            for url in (ingest_url, ingest_url, control_url)
        )
        for turn, block in enumerate(good):
            header = wire.Header(wire.PROTOCOL_VERSION, GOOD_BED, GOOD_STREAM)
            frames = wire.pack(header, block)
            frames = [wire.encode(header), *frames]
            _ask(device, pack_bundle([[b"junk"], frames, message()]) if turn % 6 < 3 else frames)
            for name in names[turn :: len(good)]:
                kind = KINDS[name]
                replies = _ask(control if kind.to_control else ingest, kind.make(rng))
                outcome.statuses[max(reply["status"] for reply in replies)] += 1
                for reply in replies:
                    reason = reply.get("reason", "")
                    if (kind.reason or "") not in reason or "bed failed" in reason:
                        outcome.faults.append(f"{name}: {reply}")
        _ask(device, message(type="end"))
        expected = [event.to_dict() | {"bed": GOOD_BED} for event in run_bed([samples], None)]
        outcome.events = len(expected)
        outcome.alerts = [it["name"] for it in expected if it.get("state") == "raised"]
        outcome.are_events_equal = all(events.receive(_WAIT_S) == event for event in expected)
    return outcome


def _ask(socket: Socket, frames: Frames) -> list[dict[str, str]]:
    """A reply for each of a bundle's messages, and otherwise one."""
    socket.sndtimeo = socket.rcvtimeo = 1000 * _WAIT_S
    socket.send_multipart(frames)
    replies = json.loads(socket.recv())
    if not isinstance(replies, list):
        return [replies]
    while len(replies) < len(json.loads(frames[0].rstrip(b"\0"))["sizes"]):
        replies += json.loads(socket.recv())
    return replies


@contextmanager
def _capped_monitor(outcome: Outcome) -> Iterator[list[str]]:
    """Yields the control, ingest and publish addresses."""
    with tempfile.TemporaryDirectory() as folder, (log := Path(folder, "log")).open("w") as log_file:
        command = [sys.executable, "-m", "monitor", "run", "--no-web"]
        command += ["--ingest", _ANY_PORT, "--publish", _ANY_PORT]
        environment = os.environ | {"XDG_DATA_HOME": folder, "OPENBLAS_NUM_THREADS": "1"}
        with subprocess.Popen(command, stderr=log_file, env=environment) as process:
            try:
                resource.prlimit(process.pid, resource.RLIMIT_DATA, (MEMORY_CAP_BYTES, MEMORY_CAP_BYTES))
                while not re.search(r"ready: .*\n", text := log.read_text()):
                    if process.poll() is not None:
                        raise RuntimeError(f"the monitor did not start: {text}")
                    time.sleep(0.05)
                before_s = family_cpu_s(process.pid)
                yield re.findall(r"tcp://[\d.:]+", text)
                outcome.cpu_s = family_cpu_s(process.pid) - before_s
                status = Path(f"/proc/{process.pid}/status").read_text()
                outcome.peak_mib = int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) / 1024
                process.terminate()
                outcome.exit_code = process.wait(_WAIT_S)
            finally:
                process.kill()
        outcome.faults += re.findall(r"^(?:error: |\w+Error|\S+ \w+Warning).*", log.read_text(), re.M)


def _dearest() -> Iterator[tuple[str, list[Frames]]]:
    """Messages at the limits. The last of each list is timed, and the others prepare its bed."""
    rng = Random(0)

    def noise(leads: range, rate_hz: int, seconds: float, step_s: int = 0) -> Frames:
        listed = [channel(name=str(i), rate_hz=rate_hz, first_index=i % 10 * step_s * rate_hz) for i in leads]
        return message(*[rng.randbytes(int(seconds * rate_hz)) for _ in leads], channels=listed)

    def packed(block: Block) -> Frames:
        frames = wire.pack(header := wire.Header(wire.PROTOCOL_VERSION, GOOD_BED, GOOD_STREAM), block)
        return [wire.encode(header), *frames]

    patient, every = VirtualPatient(), range(wire.MAX_CHANNELS)
    yield "an ordinary 0.1 s", [packed(patient.advance(60)), packed(patient.advance(0.1))]
    yield "600 s of ECG and pressure", [packed(VirtualPatient().advance(limits.MAX_SPAN_S))]
    yield "32 leads at 100 Hz, 75 s", [noise(every, 100, 75)]
    yield "32 leads at 2,000 Hz, 18 s", [noise(every, 2000, 18)]
    yield "32 leads in ten far places", [noise(every, 2000, 0.1, 1000)]
    piled = [noise(range(i, i + 4), 100, 600) for i in (0, 4)]
    yield "stalled leads catch up", [noise(range(12), 100, 0), *piled, noise(range(8, 12), 100, 600)]
    times_s = np.cumsum([rng.uniform(1.6, 1.9) for _ in range(wire.MAX_BEATS)])
    beats = [
        {"t": t, "rr_ms": 1000 * rr, "sbp_mmhg": 60 * rr}
        for t, rr in zip(times_s[1:], np.diff(times_s), strict=True)
    ]
    yield "4,095 slow beats", [message(type="beats", first_index=0, beats=beats)]


def main() -> None:
    warm_up(Settings())
    for name, messages in _dearest():
        bed = Bed(GOOD_BED)
        for frames in messages:
            started_s = time.process_time()
            add_block(bed, wire.unpack(frames)[1] or [])
        print(f"{name:30}{1000 * (time.process_time() - started_s):8.1f} ms")
    outcome = abuse_monitor(count := 100_000)
    print(
        f"{count} messages: {dict(outcome.statuses)}; {len(outcome.faults)} faults",
        *outcome.faults[:20],
        sep="\n",
    )
    print(f"good bed: {outcome.events} events, with {outcome.alerts}; equal: {outcome.are_events_equal}")
    print(f"monitor: {outcome.cpu_s:.1f} s of CPU, {outcome.peak_mib:.0f} MiB, exit code {outcome.exit_code}")
    sys.exit(bool(outcome.faults or outcome.exit_code or not outcome.are_events_equal))


if __name__ == "__main__":
    main()
