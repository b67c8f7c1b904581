"""A process that works beside the monitor, on another core and another interpreter.

It only answers requests, and ends when the monitor does. Whatever it fails at, the monitor does itself.
"""

import logging
import math
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Generic, TypeVar

from online.core.sources import source_digest

log = logging.getLogger(__name__)

_PROGRAM = f"from {__name__} import give_way, serve; give_way(); serve()"
_NICENESS = 10
_PATIENCE_S, _RETRY_S = 60.0, 600.0

_Request = TypeVar("_Request")
_Answer = TypeVar("_Answer")


class SideProcess(Generic[_Request, _Answer]):
    """It starts with its first request. `work` must be a function at the top of a module."""

    def __init__(self, job: str, work: Callable[[_Request], _Answer]) -> None:
        self._job, self._work = job, work
        self._digest = source_digest(work.__module__)
        self._process: subprocess.Popen[bytes] | None = None
        self._answer: Future[_Answer | None] | None = None
        self._usable_at = 0.0

    @property
    def is_running(self) -> bool:
        return self._process is not None

    @property
    def is_usable(self) -> bool:
        """Not while it owes an answer, nor for a while after it has failed."""
        return (self._answer is None or self._answer.done()) and time.monotonic() >= self._usable_at

    def ask(self, request: _Request) -> Future[_Answer | None]:
        """The answer is None if the process fails."""
        answer = self._answer = Future[_Answer | None]()
        try:
            threading.Thread(target=lambda: answer.set_result(self._converse(request)), daemon=True).start()
        except RuntimeError:
            answer.set_result(None)
        return answer

    def close(self) -> None:
        self._usable_at = math.inf
        self._end()

    def _converse(self, request: _Request) -> _Answer | None:
        try:
            process = self._process = self._process or _start()
            assert process.stdin and process.stdout
            watchdog = threading.Timer(_PATIENCE_S, process.kill)
            watchdog.daemon = True
            watchdog.start()
            try:
                process.stdin.write(pickle.dumps((self._work, self._digest, request)))
                process.stdin.flush()
                answer: _Answer = pickle.load(process.stdout)
                return answer
            finally:
                watchdog.cancel()
        except Exception:
            if self._usable_at < math.inf:
                log.warning(
                    "the process that %s has failed; for a while, the monitor does that itself", self._job
                )
                self._usable_at = time.monotonic() + _RETRY_S
            self._end()
            return None

    def _end(self) -> None:
        process, self._process = self._process, None
        if process:
            process.kill()
            # On a busy machine it is slow even to die.
            with suppress(RuntimeError):
                threading.Thread(target=_bury, args=[process], daemon=True).start()


def _bury(process: "subprocess.Popen[bytes]") -> None:
    """Close its pipes, and wait for it."""
    with suppress(OSError, ValueError), process:
        pass


def child_environment() -> dict[str, str]:
    """It gives a child the very modules that this process has, whatever the present folder holds."""
    return os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}


def _start() -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _PROGRAM],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=child_environment(),
    )


def give_way() -> None:
    """It must not hold up a bed for a moment, so where it can it runs only on an idle core."""
    with suppress(AttributeError, OSError):
        os.nice(_NICENESS)
        os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))


def serve() -> None:
    # Ctrl-C reaches every process of the terminal, and it is for the monitor to end this one.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with os.fdopen(os.dup(1), "wb") as answers, suppress(EOFError):
        # Whatever is printed must not pass for an answer.
        os.dup2(2, 1)
        while True:
            work, digest, request = pickle.load(sys.stdin.buffer)
            # The package may have been upgraded since the monitor started.
            if digest != source_digest(work.__module__):
                return
            answers.write(pickle.dumps(work(request)))
            answers.flush()
