import pytest

from monitor.bed import Bed
from streams.virtual import VirtualPatient


@pytest.mark.parametrize("seed", range(12))
def test_a_ventricular_run_is_named_at_its_rate_though_its_first_beats_were_missed(seed):
    patient = VirtualPatient(seed, scenarios="ventricular_tachycardia@40")
    segments = patient.advance(46)
    events = Bed("a", only=["alert"]).add_samples(segments if seed % 2 else segments[:1])
    raised = next(it.result for it in events if it.result.name == "ventricular_tachycardia")
    true_bpm = 60 * 8 / (patient.true_beats[-1].t - patient.true_beats[-9].t)
    assert raised.evidence["hr_bpm"] == pytest.approx(true_bpm, rel=0.05)
