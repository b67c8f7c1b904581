import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from benchmarks.recordings import NoRecordsError, data_folder, is_at_hand, set_aside_records
from monitor import side_process

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def private_data_folder(tmp_path_factory):
    """No monitor that a test starts may write to the user's own."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_DATA_HOME", str(tmp_path_factory.mktemp("user-data")))
        yield


def compile_kernels():
    from monitor.settings import Settings
    from monitor.warm_up import warm_up

    warm_up(Settings())


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """Before the workers start, or each would compile the same kernels."""
    compile_kernels()


@pytest.fixture(scope="session", autouse=True)
def kernels():
    """Compiled once, on two cores, and not by whichever test's process happens to need them first."""
    compile_kernels()


class RecordingsFolder(type(Path())):
    """Only some of the databases can be downloaded, so each is looked for when a test asks for it."""

    def __truediv__(self, part):
        if not is_at_hand(database := Path(part).parts[0]):
            raise NoRecordsError(database)
        return data_folder() / part


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings."""
    if not data_folder().is_dir():
        lack_recordings(NoRecordsError(""))
    return RecordingsFolder(data_folder())


def lack_recordings(error):
    """The test is skipped, except in CI, where it fails."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(str(error))


@pytest.hookimpl(wrapper=True)
def pytest_fixture_setup():
    try:
        return (yield)
    except NoRecordsError as error:
        lack_recordings(error)


pytest_pyfunc_call = pytest_fixture_setup


@pytest.fixture(scope="session")
def set_aside_pressures(data):
    """The cycles of the set-aside recordings that have an arterial pressure."""
    from benchmarks.beat_series import pressure_recordings

    return list(pressure_recordings(set_aside_records).values())


@pytest.fixture
def prompt_side_processes(monkeypatch):
    """At their own low priority, they would wait for the other tests."""
    monkeypatch.setattr(side_process, "_PROGRAM", side_process._PROGRAM.replace("give_way();", ""))
