import re
import sys
from pathlib import Path

import numpy as np
import pytest

from monitor.server import huge_pages


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has them")
def test_all_of_the_programs_own_memory_is_found_and_keeps_its_content():
    values, text, small = np.arange(1_000_000), "x" * 5000, object()
    maps = Path("/proc/self/maps").read_text(errors="replace")
    spans = [[int(it, 16) for it in span] for span in huge_pages._OWN_MEMORY.findall(maps)]
    for address in (values.ctypes.data, id(text), id(small)):
        assert any(start <= address < end for start, end in spans)
    assert len(spans) < len(re.findall("rw-p", maps))
    huge_pages.collapse_own_memory()
    assert (values == np.arange(1_000_000)).all()
