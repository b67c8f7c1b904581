"""A server in a process of its own, on loopback, and the CPU time that it takes."""

import re
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import psutil

ANY_PORT = "tcp://127.0.0.1:*"


class Served(NamedTuple):
    process: psutil.Process
    # Those in the line that says that it is ready.
    addresses: list[str]
    ready_s: float

    def cpu_s(self) -> float:
        return family_cpu_s(self.process.pid)


def family_cpu_s(pid: int) -> float:
    """Of all a process's threads and children, living or not, in the kernel too."""
    process = psutil.Process(pid)
    return float(sum(sum(it.cpu_times()[:4]) for it in (process, *process.children())))


@contextmanager
def serving(*arguments: str) -> Iterator[Served]:
    """`arguments` are Python's."""
    start = time.perf_counter()
    with TemporaryDirectory() as folder, (Path(folder) / "log").open("w+") as log:
        process = subprocess.Popen([sys.executable, *arguments], stderr=log)
        try:
            while not (ready := re.search(r"ready: .*\n", Path(log.name).read_text())):
                if process.poll() is not None or time.perf_counter() - start > 300:
                    raise RuntimeError(f"the server did not start: {Path(log.name).read_text()}")
                time.sleep(0.01)
            addresses = re.findall(r"(?:tcp://)?127\.0\.0\.1:\d+", ready[0])
            yield Served(psutil.Process(process.pid), addresses, time.perf_counter() - start)
        finally:
            process.kill()
            process.wait()


def run_options(data_dir: str) -> list[str]:
    # The first beds are silent while the others open, which is no lost feed.
    places = ["--data-dir", data_dir, "--ingest", ANY_PORT, "--publish", ANY_PORT]
    return ["--no-web", *places, "--set", "alert_handling.feed_lost_s=600"]
