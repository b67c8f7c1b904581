import pytest
from hypothesis import given
from hypothesis import strategies as st

from online.alerts.board import Alert
from online.alerts.desk import AlertDesk, HandlingSettings
from online.state import restore, save


def alert(name, state, priority="high"):
    return Alert(t=1.0, name=name, state=state, priority=priority, message="look", evidence={})


def told(desk):
    changes, desk.changes = desk.changes, []
    return [f"{it.name} {it.state}" for _, it in changes]


def listed(desk):
    return {name: entry.condition for name, entry in desk.listed.items()}


def come_and_go(desk, name, priority="high"):
    for state in ("raised", "cleared"):
        desk.take(alert(name, state, priority), 0.0)


@pytest.fixture
def desk():
    return AlertDesk(HandlingSettings(), 0.0)


def test_only_a_high_priority_alarm_waits_for_acknowledgement(desk):
    for priority in ("high", "medium", "low"):
        come_and_go(desk, priority, priority)
    come_and_go(desk, "high", "low")
    assert listed(desk) == {"high": "cleared"}
    told(desk)
    desk.acknowledge("high", 1.0)
    assert (listed(desk), told(desk)) == ({}, ["high acknowledged"])


def test_an_acknowledgement_covers_one_episode(desk):
    desk.take(alert("a", "raised"), 0.0)
    desk.acknowledge("a", 0.0)
    desk.acknowledge("a", 0.0)
    assert (listed(desk), told(desk)) == ({"a": "standing"}, ["a raised", "a acknowledged"])
    desk.take(alert("a", "cleared"), 0.0)
    assert listed(desk) == {}
    come_and_go(desk, "a")
    assert listed(desk) == {"a": "cleared"}


def test_a_pause_holds_back_and_loses_no_high_priority_alarm(desk):
    desk.pause(None, 60, 0.0)
    come_and_go(desk, "brief")
    come_and_go(desk, "brief", "low")
    come_and_go(desk, "mild", "medium")
    desk.take(alert("lasting", "raised", "low"), 0.0)
    desk.tick(59.9, 0.0)
    assert (listed(desk), told(desk)) == ({}, [])
    desk.tick(60.0, 0.0)
    assert told(desk) == ["brief raised", "brief cleared", "lasting raised"]
    assert listed(desk) == {"brief": "cleared", "lasting": "standing"}


def test_one_alerts_pause_leaves_the_others_and_has_a_limit(desk):
    with pytest.raises(ValueError, match="at most 900 s"):
        desk.pause("a", 901, 0.0)
    desk.pause("a", 900, 0.0)
    for name in "ab":
        desk.take(alert(name, "raised"), 0.0)
    assert told(desk) == ["b raised"]
    desk.resume("a", 1.0)
    assert told(desk) == ["a raised"]


@pytest.mark.parametrize(("length_s", "due_s"), [(0.1, 5.125), (2.0, 7.5), (60.0, 80.0)])
def test_a_feed_is_lost_later_if_its_messages_are_long(desk, length_s, due_s):
    desk.fed(length_s, 0.0)
    desk.tick(1000.0, due_s - 0.01)
    assert told(desk) == []
    for _ in range(2):
        desk.tick(1000.0, due_s + 0.01)
    desk.fed(length_s, 1001.0)
    assert (listed(desk), told(desk)) == ({}, ["feed_lost raised", "feed_lost cleared"])


def test_an_end_keeps_unseen_alarms_and_no_pause(desk):
    for name, priority in (("seen", "high"), ("unseen", "high"), ("mild", "medium")):
        desk.take(alert(name, "raised", priority), 0.0)
    desk.acknowledge("seen", 0.0)
    desk.pause(None, 60, 0.0)
    desk.take(alert("held", "raised"), 0.0)
    told(desk)
    desk.end(1.0)
    desk.tick(1000.0, 1000.0)
    assert (listed(desk), told(desk)) == ({"unseen": "ended", "held": "ended"}, ["held raised"])
    assert not desk.pauses


def test_a_failure_is_told_until_the_bed_has_run_for_a_while(desk):
    desk.take(alert("a", "raised"), 0.0)
    desk.fail("KeyError", 0.0)
    desk.fail("KeyError", 10.0)
    desk.fed(0.1, 39.0)
    assert told(desk) == ["a raised", "a cleared", "bed_failed raised"]
    desk.fed(0.1, 40.0)
    assert listed(desk) == {"a": "ended"}


@given(st.lists(st.tuples(st.sampled_from(["flip", "flip", "see", "pause", "wait"]), st.sampled_from("hm"))))
def test_any_history_is_gapless_and_ends_with_what_stands(steps):
    desk, now_s, standing, unseen = AlertDesk(HandlingSettings(), 0.0), 0.0, set(), False
    for step, name in steps:
        if step == "flip":
            standing ^= {name}
            state = "raised" if name in standing else "cleared"
            desk.take(alert(name, state, "high" if name == "h" else "medium"), now_s)
            unseen |= (name, state) == ("h", "raised")
        elif step == "see" and name in desk.listed:
            unseen &= name != "h" or name in desk.held
            desk.acknowledge(name, now_s)
        elif step == "pause":
            desk.pause(name if name == "h" else None, 15, now_s)
        elif step == "wait":
            desk.tick(now_s := now_s + 10, 0.0)
        desk = restore(save(desk), AlertDesk)
    desk.tick(now_s + 15, 0.0)
    assert set(desk.listed) == standing | ({"h"} if unseen else set())
    assert [seq for seq, _ in desk.changes] == list(range(len(desk.changes)))
    for name in "hm":
        states = [it.state for _, it in desk.changes if it.name == name and it.state != "acknowledged"]
        assert states == (["raised", "cleared"] * len(states))[: len(states)]
