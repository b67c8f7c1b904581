"""Has Linux move a large ward's memory into huge pages.

Each bed's state is spread over hundreds of small pages, and the processor remembers where only a few thousand
lie. Looking the others up again for every chunk is about a tenth of a large ward's work.
"""

import ctypes
import mmap
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_POLICY = Path("/sys/kernel/mm/transparent_hugepage/enabled")
# From Linux 6.1 on. It changes no content, and whatever it cannot do it leaves as it is.
_MADV_COLLAPSE = 25
_HUGE_PAGE_BYTES = 2 << 20
# About 30 beds' worth.
_GROWTH_BYTES, _LOOK_EVERY_S = 64 << 20, 5.0
# Lines of /proc/self/maps for memory that is private, writable and no file's.
_OWN_MEMORY = re.compile(r"^(\w+)-(\w+) rw-p \S+ \S+ 0 *(?:\[heap\])?$", re.MULTILINE)


@contextmanager
def huge_pages_as_memory_grows() -> Iterator[None]:
    """Does nothing unless the system leaves the choice to each program."""
    stop = threading.Event()
    threading.Thread(target=_follow_growth, args=[stop], name="huge pages", daemon=True).start()
    try:
        yield
    finally:
        stop.set()


def collapse_own_memory() -> None:
    madvise = ctypes.CDLL(None).madvise
    madvise.argtypes = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int
    for start, end in _OWN_MEMORY.findall(Path("/proc/self/maps").read_text(errors="replace")):
        first, stop = -(-int(start, 16) // _HUGE_PAGE_BYTES), int(end, 16) // _HUGE_PAGE_BYTES
        # One at a time, since a page that cannot be moved may end the call.
        for page in range(first, stop):
            madvise(page * _HUGE_PAGE_BYTES, _HUGE_PAGE_BYTES, _MADV_COLLAPSE)


def _follow_growth(stop: threading.Event) -> None:
    # Other systems have none of these files, and a confined service may not read them.
    with suppress(OSError):
        is_wanted, done_bytes = "[madvise]" in _POLICY.read_text(), _resident_bytes()
        while is_wanted and not stop.wait(_LOOK_EVERY_S):
            if _resident_bytes() > done_bytes + _GROWTH_BYTES:
                collapse_own_memory()
                done_bytes = _resident_bytes()


def _resident_bytes() -> int:
    return int(Path("/proc/self/statm").read_text().split()[1]) * mmap.PAGESIZE
