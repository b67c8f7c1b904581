import numpy as np
import pytest

from online.core.slotted import Slotted
from online.core.state import restore, save


class Tally(Slotted):
    def __init__(self):
        self.count = 0

    def note(self, values):
        self.count += 1
        self.latest = values


class NamedTally(Tally):
    def __init__(self, name):
        super().__init__()
        self.name, self.count = name, 10


def test_every_attribute_is_saved_whichever_class_or_method_assigns_it():
    tally = NamedTally("a")
    assert restore(save(tally), NamedTally).export_state() == {"count": 10, "name": "a"}
    tally.note(np.arange(2000.0).reshape(2, -1).T)
    copy = restore(save(tally), NamedTally)
    assert (copy.name, copy.count) == ("a", 11) and np.array_equal(copy.latest, tally.latest)


def test_an_attribute_that_would_not_be_saved_is_refused():
    with pytest.raises(AttributeError):
        Tally().other = 1
