"""Fit the network that judges QRS candidates.

Its inputs depend on the detector's own earlier decisions, so each round runs the detector with the latest
weights, labels the candidates that it met, and learns from those too.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import torch
from numpy.random import Generator

from benchmarks.recordings import Labelled, load_labelled, records
from benchmarks.scoring import Tally, score_beats, within
from benchmarks.stepping import run_detector
from benchmarks.training.damage import damage, excerpt, pure_noise, with_standstill, with_ventricular_run
from benchmarks.training.folds import mitdb_for_training
from benchmarks.training.invented import invent_ecg, log_uniform
from benchmarks.training.voting import Voting, train_and_save, two_leads
from online.beats.evidence import FEATURE_COUNT, SIZES
from online.beats.network import Singles
from online.beats.qrs import QrsDetector
from online.beats.settings import BeatSettings

# Damaged excerpts, and epochs, in each round.
ROUNDS = ((600, 3), (1200, 4), (3000, 6), (6000, 14))
EASY_SHARE = 0.12  # of the candidates that the network already gets right, the share kept


class RecordingDetector(QrsDetector):
    """Runs on the given weights, and keeps every candidate that it judges."""

    def __init__(self, weights: Singles, record: Labelled) -> None:
        super().__init__(BeatSettings())
        self._trial_weights = weights
        self._judged_ticks = np.full(int(60 * record.leads.shape[1] / record.rate_hz) + 100, np.nan)

    def _weights(self) -> Singles:
        return self._trial_weights

    def candidates(self) -> tuple[np.ndarray, Singles]:
        judged = ~np.isnan(self._judged_ticks)
        ticks = self._judged_ticks[judged] - self.leads[0]["delay_ticks"]
        return ticks / self.tick_rate_hz, self._features[judged]


def label_candidates(record: Labelled, times_s: np.ndarray) -> np.ndarray:
    """1 for a beat, 0 for none, and -1 where either answer would do."""
    beats_s = np.concatenate([[-9], record.beats_s, [1e9]])
    after = np.searchsorted(beats_s, times_s)
    nearest = np.where(beats_s[after] - times_s < times_s - beats_s[after - 1], after, after - 1)
    distance_s = np.abs(beats_s[nearest] - times_s)
    closest_s = np.full(len(beats_s), np.inf)
    np.minimum.at(closest_s, nearest, distance_s)
    labels = np.where(distance_s < 0.09, -1, 0)
    labels[(distance_s <= closest_s[nearest]) & (distance_s < 0.14)] = -1
    labels[(distance_s <= closest_s[nearest]) & (distance_s < 0.1)] = 1
    labels[within(times_s, record.unscored_s)] = -1
    return labels


def load_ludb() -> Iterator[Labelled]:
    """Only the stretch between a record's first and last label is labelled."""
    for path in records("ludb"):
        record = load_labelled(path, "ii")
        if len(record.beats_s):
            yield replace(record, unscored_s=((-1, record.beats_s[0] - 0.2), (record.beats_s[-1] + 0.35, 11)))


def lessons(
    mitdb: list[Labelled], cudb: list[Labelled], ludb: list[Labelled], random: Generator, count: int
) -> Iterator[Labelled]:
    if count >= 1000:
        for record in mitdb:
            yield record
            yield replace(record, leads=record.leads[:1])
    for _ in range(count):
        source = random.choice(5, p=[0.42, 0.07, 0.18, 0.28, 0.05])
        if source == 4:
            yield pure_noise(random)
        elif source == 3:
            yield damage(invent_ecg(random), random, worst_noise=0.3)
        else:
            pool = (mitdb, cudb, ludb)[source]
            speed = round(log_uniform(random, 0.8, 1.5), 1)
            record = excerpt(pool[random.integers(len(pool))], random, 60, speed)
            if pool is mitdb and random.random() < 0.3 and set(record.classes) == {"N"}:
                yield damage(with_standstill(record, random), random, worst_noise=0.1)
            elif pool is mitdb and random.random() < 0.4:
                yield damage(with_ventricular_run(record, random), random)
            else:
                yield damage(record, random)


def start_from_a_threshold(network: Voting) -> None:
    """Before anything is labelled: a beat is a candidate at least half as large as the recent largest."""
    features = np.random.default_rng(0).normal(0, 1, (200_000, 2, FEATURE_COUNT)).astype(np.float32)
    features[:, 1] = features[:, 0]
    network.fit(features, features[:, 0, SIZES] > -0.7, np.ones(len(features)), epochs=2, jitter=0)


def train(held_out: int | None) -> Singles:
    random = np.random.default_rng(1)
    sources = (
        mitdb_for_training(held_out),
        [load_labelled(path) for path in records("cudb")],
        list(load_ludb()),
    )
    network = Voting(FEATURE_COUNT)
    start_from_a_threshold(network)
    rounds: list[list[tuple[np.ndarray, ...]]] = []
    for count, epochs in ROUNDS:
        weights, tally, cases = network.flat_weights(), Tally(), []
        for record in lessons(*sources, random, count):
            detector = RecordingDetector(weights, record)
            beats = run_detector(detector, record.leads, record.rate_hz)
            tally += score_beats(record, np.array([beat.t for beat in beats]))
            times_s, features = detector.candidates()
            labels, features = label_candidates(record, times_s), two_leads(features)
            with torch.no_grad():
                margin = network(torch.from_numpy(features)).numpy()[:, 0] * (2 * labels - 1)
            share = np.where(margin > 5, EASY_SHARE, 1.0)
            kept = (labels >= 0) & (random.random(len(labels)) < share)
            cases.append((features[kept], labels[kept], 1 / share[kept]))
        rounds = [*rounds[-1:], cases]
        columns = [
            np.concatenate(column) for column in zip(*(case for held in rounds for case in held), strict=True)
        ]
        print(
            f"F1 {tally.f1_percent:.2f}% on this round's lessons; learning from {len(columns[1])} cases",
            flush=True,
        )
        network.fit(*columns, epochs=epochs, jitter=0.05)
    return network.flat_weights()


if __name__ == "__main__":
    train_and_save("qrs_weights", train)
