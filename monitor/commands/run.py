"""`cardiostream run`."""

import logging

from monitor.commands.process import StopRequest
from monitor.commands.progress import prepare_kernels
from monitor.commands.web_child import PageProcess
from monitor.gate import own_key_path
from monitor.server import Server
from monitor.settings import Settings

log = logging.getLogger(__name__)


def run_monitor(settings: Settings, page_address: str | None = None) -> None:
    # Bound before compiling, so that a port in use is reported at once.
    with Server(settings) as server:
        page = PageProcess(page_address, server.publish_url, own_key_path(settings.server))
        every = [settings, *dict(settings.beds).values()]
        for each in {it.beats.detector: it for it in every}.values():
            prepare_kernels(each)
        with StopRequest() as stop:
            log.info("control at %s", server.control_url)
            log.info("ready: ingest %s, publish %s", server.ingest_url, server.publish_url)
            with page:
                server.serve(stop.is_set)
    log.info("stopped: %d messages, %d refused", server.messages, server.refusals.count)
