"""Tell the user about work that takes a while."""

import logging
import sys
from typing import TYPE_CHECKING

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

if TYPE_CHECKING:
    from monitor.settings import Settings

log = logging.getLogger(__name__)


def progress_bars(*, hidden: bool = False) -> Progress:
    """Bars on stderr, if that is a terminal. They vanish when the work is done."""
    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
        console=Console(stderr=True, soft_wrap=True),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
        disable=hidden or not sys.stderr.isatty(),
    )


def prepare_kernels(settings: "Settings") -> None:
    """Load the compiled kernels, and say so if they have to be compiled first."""
    from numba.core import event

    from monitor.bed import warm_up

    class Notice(event.Listener):  # type: ignore[misc]
        given = False

        def on_start(self, _: object) -> None:
            if not self.given:
                log.info("compiling kernels: up to a minute, the first time only")
            self.given = True

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Notice()):
        warm_up(settings)
