"""Other processes that do exercises, and so fill the cache. Each ends when its stdin closes."""

import gc
import os
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from typing import Self

import msgspec

from monitor.side_process import child_environment
from monitor.warm_up.exercises import Needs, exercise

# With more, the longest exercise would keep all waiting anyway.
_MOST_ASSISTANTS = 3
_PROGRAM = f"from {__name__} import assist; assist()"


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Assistants:
    """One that fails costs only time: this process does all the exercises itself in the end."""

    def __init__(self, needs: Needs, waiting: deque[str]) -> None:
        self._needs, self._waiting = needs, waiting
        self._given: list[str] = []
        self._running: list[tuple[subprocess.Popen[bytes], threading.Thread]] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for process, thread in self._running:
            process.kill()
            thread.join()

    def start(self) -> None:
        command = [sys.executable, "-P", "-c", _PROGRAM, msgspec.json.encode(self._needs).decode()]
        environment = child_environment() | {"OPENBLAS_NUM_THREADS": "1"}
        # The first of those that wait is left to this process, which would be there before they have started.
        for _ in range(min(usable_cores() - 1, len(self._waiting) - 1, _MOST_ASSISTANTS)):
            with suppress(OSError):
                process = subprocess.Popen(
                    command,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    env=environment,
                )
                thread = threading.Thread(target=self._keep_busy, args=[process], daemon=True)
                thread.start()
                self._running.append((process, thread))

    def leftovers(self) -> Iterator[str]:
        """The exercises from the front, for as long as the assistants leave any."""
        with suppress(IndexError):
            while True:
                yield self._waiting.popleft()

    def finished(self) -> list[str]:
        """Waits for the exercises that they took, and names them."""
        for _, thread in self._running:
            thread.join()
        return self._given

    def _keep_busy(self, process: "subprocess.Popen[bytes]") -> None:
        with suppress(IndexError, OSError), process:
            assert process.stdin and process.stdout
            try:
                while process.stdout.readline():
                    self._given.append(name := self._waiting.pop())
                    process.stdin.write(f"{name}\n".encode())
                    process.stdin.flush()
            finally:
                # All that it has done is on disk, and Python would take long to clear up after a compiler.
                process.kill()


def assist() -> None:
    """Writes a line whenever it is free, and reads the name of an exercise."""
    gc.disable()
    # Whatever a plug-in prints must not pass for such a line.
    free = os.dup(1)
    os.dup2(2, 1)
    needs = msgspec.json.decode(sys.argv[1], type=Needs)
    while os.write(free, b"\n") and (name := sys.stdin.readline().strip()):
        exercise(name, needs)
