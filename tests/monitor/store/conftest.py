import logging
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from monitor.settings import Settings
from monitor.warm_up import warm_up
from tests.monitor.store.rig import Rig


@pytest.fixture(scope="session", autouse=True)
def kernels():
    warm_up(Settings())


@pytest.fixture
def rig(caplog):
    caplog.set_level(logging.INFO, "monitor")
    # An IPC path has to be short.
    with TemporaryDirectory() as folder:
        yield Rig(Path(folder))
