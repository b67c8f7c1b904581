"""The page with 32 beds: its frame rate beside an empty page's, and its memory over 30 minutes of stream.

python -m benchmarks.web

It reads the page's process from /proc, and so needs Linux.
"""

import os
import re
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
from playwright.sync_api import CDPSession, Page

from benchmarks.browser import chromium
from monitor.commands.simulate import Devices
from streams.virtual import VirtualPatient

BEDS, SMOOTH_S, STREAM_MIN = 32, 15, 30
ANY_PORT = "tcp://127.0.0.1:*"
TIME_FRAMES = """() => {
  const times = (window.frameTimes = []);
  const note = (now) => window.frameTimes === times && times.push(now) && requestAnimationFrame(note);
  requestAnimationFrame(note);
}"""
TAKE_TIMES = "() => { const times = window.frameTimes; window.frameTimes = null; return times; }"


@contextmanager
def command(awaited: str, *arguments: str) -> Iterator[tuple[int, list[str]]]:
    """A process's id, and the addresses in the line that it announces itself with."""
    words = [sys.executable, "-m", "monitor", *arguments]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as process:
        try:
            line = next(line for line in process.stderr or () if line.startswith(awaited))
            yield process.pid, re.findall(r"\w+://[\d.:]+", line)
        finally:
            process.kill()


def browser_metric(session: CDPSession, name: str) -> float:
    return float(
        next(it["value"] for it in session.send("Performance.getMetrics")["metrics"] if it["name"] == name)
    )


def process_cpu_s(pid: int) -> float:
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def process_mb(pid: int) -> float:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def stream_live(devices: Devices, seconds: float) -> None:
    started, first_s = time.monotonic(), devices.sent_s
    while (done_s := devices.sent_s - first_s) < seconds:
        time.sleep(max(0.0, started + done_s - time.monotonic()))
        devices.send_until(devices.sent_s + 0.1)


def print_smoothness(title: str, page: Page, session: CDPSession, devices: Devices, pid: int) -> None:
    stream_live(devices, 3)
    page.evaluate(TIME_FRAMES)
    before = np.array([browser_metric(session, "ThreadTime"), process_cpu_s(pid)])
    stream_live(devices, SMOOTH_S)
    used_s = np.array([browser_metric(session, "ThreadTime"), process_cpu_s(pid)]) - before
    gaps_ms = np.diff(page.evaluate(TAKE_TIMES))
    browser, server = used_s / (gaps_ms.sum() / 1000)
    slow_ms = np.percentile(gaps_ms, 99)
    print(
        f"| {title} | {1000 / gaps_ms.mean():.0f} | {slow_ms:.0f} | {browser:.0%} | {server:.0%} |",
        flush=True,
    )


def print_memory(session: CDPSession, devices: Devices, pid: int) -> None:
    print("\n| Minutes of stream | Script heap and buffers, MB | DOM nodes | Page's process, MB |")
    print("|---|---|---|---|")
    for minutes in range(5, STREAM_MIN + 1, 5):
        while devices.sent_s < 60 * minutes:
            devices.send_until(devices.sent_s + 2)
        stream_live(devices, 1)
        session.send("HeapProfiler.collectGarbage")
        heap = session.send("Runtime.getHeapUsage")
        heap_mb = (heap["usedSize"] + heap.get("backingStorageSize", 0)) / 1e6
        nodes = browser_metric(session, "Nodes")
        print(f"| {minutes} | {heap_mb:.1f} | {nodes:.0f} | {process_mb(pid):.0f} |", flush=True)


def main() -> None:
    with ExitStack() as stack:
        run = command(
            "ready", "run", "--no-web", "--no-data-dir", "--ingest", ANY_PORT, "--publish", ANY_PORT
        )
        _, (ingest, publish) = stack.enter_context(run)
        pid, (url,) = stack.enter_context(command("page at", "web", "--from", publish, "--listen", "0"))
        page = stack.enter_context(chromium()).new_page(viewport={"width": 1440, "height": 900})
        session = page.context.new_cdp_session(page)
        session.send("Performance.enable")
        patients = {f"bed-{i + 1}": VirtualPatient(i, scenarios=[f"rate={60 + 2 * i}"]) for i in range(BEDS)}
        devices = Devices(patients, ingest, stack)

        print(
            "| Shown | Frames a second | 99% of frames within, ms | Browser's main thread | Page's process |"
        )
        print("|---|---|---|---|---|")
        print_smoothness("An empty page", page, session, devices, pid)
        for title, address in (("One bed", f"{url}/#bed=bed-1"), (f"{BEDS} beds", f"{url}/#")):
            page.goto(address)
            print_smoothness(title, page, session, devices, pid)
        print_memory(session, devices, pid)


if __name__ == "__main__":
    main()
