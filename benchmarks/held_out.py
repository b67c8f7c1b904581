"""Runs the product on networks that never saw the patient in hand."""

from collections.abc import Iterator
from contextlib import contextmanager
from unittest import mock

import numpy as np

from benchmarks.training.folds import fold_of, held_out_path
from online.beats.qrs import QrsDetector
from online.beats.shape import ShapeJudge


@contextmanager
def holding_out(mitdb_name: str) -> Iterator[None]:
    fold = fold_of(mitdb_name)
    qrs, shape = (np.load(held_out_path(name, fold)) for name in ("qrs_weights", "shape_weights"))
    with (
        mock.patch.object(QrsDetector, "_weights", lambda _: qrs),
        mock.patch.object(ShapeJudge, "_weights", lambda _: shape),
    ):
        yield
