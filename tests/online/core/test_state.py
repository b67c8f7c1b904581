from dataclasses import dataclass

from monitor.bed import Bed
from online import Metric, Stateful
from online.beats.lead import LEAD
from online.beats.qrs import QrsDetector
from online.beats.settings import BeatSettings
from online.core.state import restore, save
from streams.virtual import VirtualPatient


class Track(Stateful):
    """Named as one of the pipeline's own is."""


class Beat(Metric, frozen=True, kw_only=True):
    """So is this."""


def test_a_users_classes_are_not_taken_for_ours_of_the_same_name():
    patient, bed = VirtualPatient(), Bed("a")
    bed.add_samples(patient.advance(10))
    own = Track()
    own.bed, own.beat = bed, Beat(t=1.0, status="ok")
    copy, later = restore(save(own), Track), patient.advance(10)
    assert copy.beat == own.beat
    assert copy.bed.add_samples(later) == bed.add_samples(later) != []


def test_restored_records_have_the_very_type_that_kernels_were_compiled_for():
    """An equal one would be compared field by field at every call, which doubles the cost of a live bed."""
    detector = QrsDetector(BeatSettings())
    detector.add_lead(250)
    assert restore(save(detector), QrsDetector).leads.dtype is LEAD


@dataclass(frozen=True)
class FrozenCount(Stateful):
    count: int


def test_a_frozen_dataclass_is_restored():
    assert restore(save(FrozenCount(3)), FrozenCount) == FrozenCount(3)
