"""The page as a child process of `run` or `demo`. Nothing that befalls it touches the monitor."""

import logging
import re
import subprocess
import sys
import threading
from pathlib import Path
from typing import Self
from urllib.parse import urlsplit

from monitor.side_process import child_environment
from sinks.web import TOKEN_VARIABLE
from streams.protocol.samples import InputError
from streams.support.children import beyond_ctrl_c

log = logging.getLogger(__name__)

SERVING = "page at "
_RESTARTS = 3


def split_address(address: str) -> tuple[str, int]:
    match = re.fullmatch(r"(?:(?P<host>[\w.-]+|\[[\da-fA-F:]+\]):)?(?P<port>\d{1,5})", address)
    if not match or int(match["port"]) > 65535:
        raise InputError(f"{address!r} is no address for the page: write it as 127.0.0.1:8050, or 8050")
    return (match["host"] or "127.0.0.1").strip("[]"), int(match["port"])


class PageProcess:
    """With no address there is no page. Entering does not wait for it."""

    def __init__(
        self, address: str | None, publish_url: str, key_path: str = "", folder: Path | None = None
    ) -> None:
        if address is not None:
            split_address(address)
        # Set once the page serves, or never will.
        self.settled = threading.Event()
        self.link: str | None = None
        self._address = address
        self._options = ["--from", publish_url.replace("//0.0.0.0:", "//127.0.0.1:"), f"--key={key_path}"]
        self._options += [f"--data-dir={folder.absolute()}"] if folder else []
        self._environment = child_environment()
        self._process: subprocess.Popen[str] | None = None
        self._closing, self._lock = False, threading.Lock()
        self._thread = threading.Thread(target=self._keep_running, name="page", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._closing = True
            if self._process:
                self._process.kill()
        self._thread.join()

    def _keep_running(self) -> None:
        try:
            for restarts_left in range(_RESTARTS, -1, -1):
                if self._address is None or (code := self._run_once(self._address)) is None:
                    return
                if not (self.link and restarts_left):
                    log.warning("the page has ended with code %d; the monitor goes on without it", code)
                    return
                log.warning("the page has ended with code %d, and is started again", code)
                # With the port and the token that open browsers will try.
                link = urlsplit(self.link)
                self._address = f"{self._address.rpartition(':')[0]}:{link.port}".lstrip(":")
                if link.fragment:
                    self._environment[TOKEN_VARIABLE] = link.fragment.removeprefix("token=")
        except OSError as error:
            log.warning("the page cannot start (%s); the monitor goes on without it", error)
        finally:
            self.settled.set()

    def _run_once(self, address: str) -> int | None:
        """Returns the exit code, or None if we ended it."""
        with self._lock:
            if self._closing:
                return None
            self._process = process = subprocess.Popen(
                [
                    sys.executable,
                    "-P",
                    "-m",
                    "monitor",
                    "web",
                    "--child",
                    "--listen",
                    address,
                    *self._options,
                ],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                errors="replace",
                env=self._environment,
                **beyond_ctrl_c(),
            )
        with process:
            for line in process.stderr or ():
                log.info("%s", line.rstrip())
                if line.startswith(SERVING):
                    self.link = line.removeprefix(SERVING).strip()
                    self.settled.set()
            code = process.wait()
        return None if self._closing else code
