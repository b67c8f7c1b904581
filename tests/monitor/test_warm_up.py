import subprocess
import sys

PROBE = """
from monitor.bed import Bed
from monitor.settings import Settings
from monitor.warm_up import warm_up
from streams.virtual import VirtualPatient
from numba.core.dispatcher import Dispatcher

scenarios = ["ectopy", "asystole@300+10", "ventricular_fibrillation@400+10", "noisy_ecg@600+9"]
samples = VirtualPatient(3, scenarios=scenarios, ecg_rate_hz=360).advance(4000)
warm_up(Settings())
compile, late = Dispatcher.compile, []
Dispatcher.compile = lambda self, types: late.append(self.__name__) or compile(self, types)
bed = Bed("bed")
bed.add_samples(samples)
bed.finish()
print(late)
"""


def test_no_kernel_is_compiled_or_loaded_once_samples_flow():
    assert subprocess.check_output([sys.executable, "-c", PROBE], text=True, timeout=200).strip() == "[]"
