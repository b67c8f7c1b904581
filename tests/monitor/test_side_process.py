import os
import subprocess
import sys
import time
from contextlib import closing

import psutil
import pytest

from monitor import side_process
from monitor.side_process import SideProcess

WAIT_S = 60
pytestmark = pytest.mark.usefixtures("prompt_side_processes")


def test_it_answers_one_request_after_another_and_what_it_prints_is_no_answer():
    process = SideProcess("evaluates", eval)
    try:
        pid = process.ask("print('noise') or __import__('os').getpid()").result(WAIT_S)
        assert pid not in (None, os.getpid())
        child = psutil.Process(pid)
        assert process.is_usable and process.ask("b'x' * 1_000_000").result(WAIT_S) == b"x" * 1_000_000
    finally:
        process.close()
    assert not psutil.wait_procs([child], WAIT_S)[1] and not process.is_usable


@pytest.mark.parametrize("request_", ["1 / 0", "__import__('os').abort()", "__import__('signal').pause()"])
def test_one_that_fails_dies_or_hangs_gives_no_answer_and_rests(request_, monkeypatch, caplog):
    monkeypatch.setattr(side_process, "_PATIENCE_S", 1.0)
    process = SideProcess("evaluates", eval)
    assert process.ask(request_).result(WAIT_S) is None
    assert "the process that evaluates has failed" in caplog.text
    assert not process.is_usable and not process.is_running


def test_it_ends_when_its_monitor_is_killed():
    program = (
        f"from monitor import side_process; side_process._PROGRAM = {side_process._PROGRAM!r};"
        "process = side_process.SideProcess('evaluates', eval);"
        "print(process.ask('__import__(\"os\").getpid()').result(), flush=True); input()"
    )
    pipe = subprocess.PIPE
    with subprocess.Popen([sys.executable, "-c", program], stdin=pipe, stdout=pipe) as monitor:
        child = psutil.Process(int(monitor.stdout.readline()))
        monitor.kill()
    # Where nothing collects orphans, it stays a zombie.
    while psutil.wait_procs([child], 0.05)[1] and child.status() != psutil.STATUS_ZOMBIE:
        assert time.time() < child.create_time() + WAIT_S


def test_it_refuses_to_work_with_other_code_than_its_monitors(monkeypatch):
    monkeypatch.setattr(side_process, "source_digest", lambda _: "before the upgrade")
    assert SideProcess("evaluates", eval).ask("1").result(WAIT_S) is None


@pytest.mark.skipif(sys.platform != "linux", reason="other systems lack this policy")
def test_it_gives_way_to_every_other_process():
    request = "__import__('monitor').side_process.give_way() or __import__('os').sched_getscheduler(0)"
    with closing(SideProcess("evaluates", eval)) as process:
        assert process.ask(request).result(WAIT_S) == os.SCHED_IDLE
