from concurrent.futures import Future
from itertools import count
from unittest.mock import Mock, patch

import pytest

from monitor.bed import Bed
from monitor.live import early_fits
from monitor.live.early_fits import EarlyFits
from monitor.pipeline.paced import Paced
from monitor.settings import Settings
from online.langevin import LangevinSettings
from streams.protocol.blocks import chunks
from streams.protocol.kinds import estimator_specs
from streams.virtual import VirtualPatient

LARGE, WAIT_S = 1000, 120
SMALL_FIELD = LangevinSettings(
    publish_every_s=60, delay_beats=5, other_delays_beats=(), min_pairs=200, box_ms=20
)


@pytest.fixture(scope="module")
def blocks():
    return list(chunks([VirtualPatient().advance(361)], 1))


def new_bed():
    return Bed("a", Settings(langevin=SMALL_FIELD))


@pytest.fixture(scope="module")
def expected(blocks):
    bed = new_bed()
    return [event.to_json() for block in blocks for event in bed.add_samples(block)]


@pytest.fixture
def fits(monkeypatch, prompt_side_processes):
    monkeypatch.setattr(early_fits, "usable_cores", lambda: 2)
    made = EarlyFits()
    yield made
    made.close()


def monitored(blocks, fits, open_beds, between=lambda second: None):
    bed, lines = new_bed(), []
    for second, block in enumerate(blocks):
        lines += [event.to_json() for event in bed.add_samples(block)]
        if bed.can_fit_ahead:
            fits.add(bed)
        while fits.do_one(second, open_beds):
            pass
        between(second)
    return lines


def fits_here(monkeypatch):
    """The kinds that this process has fitted so far."""
    kinds = []
    for kind, spec in estimator_specs().items():
        monkeypatch.setattr(
            spec.estimator,
            "get",
            lambda self, kind=kind, get=spec.estimator.get: kinds.append(kind) or get(self),
        )
    return kinds


def test_a_small_ward_fits_each_once_and_starts_no_process(blocks, expected, fits, monkeypatch):
    kinds = fits_here(monkeypatch)
    assert monitored(blocks, fits, 1) == expected
    assert kinds.count("brs") == 12 and not fits._process.is_running


def test_another_process_gives_the_very_same_events(blocks, expected, fits, monkeypatch):
    kinds = fits_here(monkeypatch)
    assert monitored(blocks, fits, LARGE, lambda _: fits._answer and fits._answer.result(WAIT_S)) == expected
    assert not kinds
    for kind in estimator_specs():
        assert any(f'"kind":"{kind}"'.encode() in it and b'"status":"ok"' in it for it in expected), kind


def test_a_process_that_is_killed_changes_no_event(blocks, expected, fits, caplog):
    def kill(second):
        if second == 30:
            while not fits._process.is_running:
                pass
            fits._process._process.kill()
        if second >= 30 and fits._answer:
            fits._answer.result(WAIT_S)

    assert monitored(blocks, fits, LARGE, kill) == expected
    assert caplog.text.count("has failed") == 1


def test_a_fit_that_comes_after_its_turn_is_dropped():
    class Counting:
        get = count(1).__next__

    paced = Paced(Counting())
    paced.close_window()
    turn = paced.turn
    assert paced.take_result() == 1
    paced.close_window()
    paced.keep_fit("late", turn)
    assert paced.take_result() == 2


@pytest.mark.parametrize("answer_s", [0.1, 0.45, 0.9, 9.0])
def test_however_slow_the_process_no_fit_is_left_for_the_moment_when_it_is_due(fits, answer_s):
    waiting = [Paced(Mock()) for _ in range(1500)]
    for paced in waiting:
        paced.close_window()
    fits.add(
        Mock(**{"downstream.metrics.estimators.take_fits.return_value": [("brs", it) for it in waiting]})
    )
    asked = []
    fits._process.ask = lambda request: asked.append((now_s, answer := Future(), request)) or answer
    with patch.object(early_fits, "pickle"):
        for now_s in (step / 100 for step in range(400)):
            if asked and now_s >= asked[0][0] + answer_s:
                _, answer, request = asked.pop()
                answer.set_result(["fitted"] * len(request))
            while fits.do_one(now_s, LARGE):
                pass
    assert sum(it.can_fit_ahead for it in waiting) <= (64 if answer_s > 4 else 0)
