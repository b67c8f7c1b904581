"""`cardiostream run`."""

import logging
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory

from monitor.commands.process import StopRequest, allow_many_connections
from monitor.commands.web_child import PageProcess
from monitor.server.auth import own_key_path
from monitor.server.huge_pages import huge_pages_as_memory_grows
from monitor.server.loop import Server
from monitor.settings import Settings
from monitor.store.folder import default_folder
from monitor.warm_up import collect_garbage_rarely, warm_up

log = logging.getLogger(__name__)


def run_monitor(settings: Settings, page_address: str | None, data_dir: Path | None, *, stores: bool) -> None:
    allow_many_connections()
    # Bound before compiling, so that a port in use is reported at once.
    with (
        _data_folder(settings, data_dir) if stores else nullcontext() as folder,
        Server(settings, folder) as server,
    ):
        page = PageProcess(page_address, server.publish_url, own_key_path(settings.server), folder)
        every = [settings, *dict(settings.beds).values()]
        for each in {it.beats.detector: it for it in every}.values():
            warm_up(each)
        server.resume()
        collect_garbage_rarely()
        with StopRequest() as stop:
            if folder:
                is_kept = data_dir or default_folder(settings.server.ingest)
                log.info(
                    "data in %s%s",
                    folder,
                    "" if is_kept else ", until the monitor stops: --data-dir keeps it",
                )
            log.info("control at %s", server.control_url)
            log.info("ready: ingest %s, publish %s", server.ingest_url, server.publish_url)
            with page, huge_pages_as_memory_grows():
                server.serve(stop.is_set)
    log.info("stopped: %d messages, %d refused", server.messages, server.refusals)


def _data_folder(settings: Settings, given: Path | None) -> AbstractContextManager[Path]:
    folder = given or default_folder(settings.server.ingest)
    return nullcontext(folder.expanduser()) if folder else temporary_folder()


@contextmanager
def temporary_folder() -> Iterator[Path]:
    with TemporaryDirectory(prefix="cardiostream-") as name:
        yield Path(name)
