"""Fit the network that tells ventricular beats, in rounds: its decisions shape what counts as normal."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from benchmarks.recordings import Labelled
from benchmarks.scoring import match, within
from benchmarks.stepping import step_through
from benchmarks.training.damage import damage, excerpt, with_ventricular_run
from benchmarks.training.folds import mitdb_for_training
from benchmarks.training.invented import invent_ecg, log_uniform
from benchmarks.training.voting import Voting, train_and_save, two_leads
from online.beats.network import Singles
from online.beats.qrs import QrsDetector
from online.beats.settings import BeatSettings
from online.beats.shape import FEATURE_COUNT, LIKENESS_TO_NORMAL, ShapeJudge

# Damaged excerpts, and epochs, in each round.
ROUNDS = ((300, 4), (600, 4), (1500, 8))
NORMAL_SHARE = 0.35  # of beats that are not ventricular, the share kept
VENTRICULAR_WEIGHT = 1.5


class TrialJudge(ShapeJudge):
    def __init__(self, weights: Singles) -> None:
        super().__init__()
        self._trial_weights = weights

    def _weights(self) -> Singles:
        return self._trial_weights


def judged_beats(record: Labelled, weights: Singles) -> tuple[np.ndarray, Singles, np.ndarray]:
    """Each detected beat's time, features and verdict."""
    detector, judge = QrsDetector(BeatSettings()), TrialJudge(weights)
    times_s, features, verdicts = [], [], []
    waiting, before = None, 0.0
    for beats in step_through(detector, record.leads, record.rate_hz, step_ticks=250):
        for beat in beats:
            after = 0.0 if waiting is None or beat.after_gap else (beat.t - waiting.t) * detector.tick_rate_hz
            if waiting is not None and detector.tick - waiting.centre_tick < 900:
                verdicts.append(
                    judge.judge(detector.leads, waiting.centre_tick, beat.known_tick, before, after)
                )
                times_s.append(waiting.t)
                features.append(judge.features.copy())
            waiting, before = beat, after
    rows = np.array(features, np.float32).reshape(-1, len(record.leads), FEATURE_COUNT)
    return np.array(times_s), two_leads(rows), np.array(verdicts)


def lessons(mitdb: list[Labelled], random: Generator, count: int) -> Iterator[Labelled]:
    for record in mitdb:
        yield record
        yield replace(record, leads=record.leads[:1])
    # Patients with ventricular beats are few, so they come up more often.
    chances = np.array([3 + np.sqrt(np.sum(record.classes == "V")) for record in mitdb])
    for _ in range(count):
        yield damage(invent_ecg(random), random, worst_noise=0.15)
        record = mitdb[random.choice(len(mitdb), p=chances / chances.sum())]
        speed = round(log_uniform(random, 0.8, 1.4), 1)
        record = excerpt(record, random, random.choice([60, 150]), speed)
        yield damage(with_ventricular_run(record, random) if random.random() < 0.6 else record, random, 0.4)


def train(held_out: int | None) -> Singles:
    random = np.random.default_rng(2)
    mitdb = mitdb_for_training(held_out)
    network = Voting(FEATURE_COUNT)
    # Before anything is labelled: a beat unlike the normal family is ventricular.
    made_up = random.normal(0, 1, (100_000, 1, FEATURE_COUNT)).astype(np.float32)
    network.fit(made_up, made_up[:, 0, LIKENESS_TO_NORMAL] < 0, np.ones(len(made_up)), epochs=2, jitter=0)
    for count, epochs in ROUNDS:
        cases = []
        weights = network.flat_weights()
        for record in lessons(mitdb, random, count):
            times_s, features, _ = judged_beats(record, weights)
            classes = np.append(record.classes, "none")[match(record.beats_s, times_s, 0.15)]
            ventricular = classes == "V"
            kept = (classes != "F") & ~within(times_s, record.unscored_s)
            kept &= ventricular | (random.random(len(kept)) < NORMAL_SHARE)
            share = np.where(ventricular, VENTRICULAR_WEIGHT, 1 / NORMAL_SHARE)
            cases.append((features[kept], ventricular[kept], share[kept]))
        columns = [np.concatenate(column) for column in zip(*cases, strict=True)]
        print(f"learning from {len(columns[1])} beats, {columns[1].sum()} of them ventricular", flush=True)
        network.fit(*columns, epochs=epochs, jitter=0.25)
    return network.flat_weights()


if __name__ == "__main__":
    train_and_save("shape_weights", train)
