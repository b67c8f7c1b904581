"""Fit the network that places the QRS's onset and end, and the end of T, on the tuning records alone."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn

from benchmarks.recordings import CHECKOUT, tuning_records
from benchmarks.training.boundary_lessons import (
    Lesson,
    draw_invented,
    draw_labelled,
    labelled_shapes,
    make_lesson,
)
from online.waves.boundaries import (
    LEAD_DILATIONS,
    LEAD_WIDTH,
    PLACES_MS,
    POOLED_DILATIONS,
    POOLED_WIDTH,
    Singles,
    network_inputs,
)

BATCH_SIZE, BATCHES, EPOCHS = 32, 2400, 4
# The share of batches with each number of leads, and of lessons from each source.
LEAD_COUNTS = {1: 0.45, 2: 0.42, 3: 0.08, 8: 0.05}
SOURCES = {"ludb": 0.5, "qtdb": 0.27, "invented": 0.23}
# The SD by which each label is blurred: of the QRS's onset and end, and of the end of T.
BLUR_MS = np.array([[5.0], [5.0], [9.0]])


class BoundaryNetwork(nn.Module):
    """`online.waves.boundaries.run_network`, before its softmax."""

    def __init__(self) -> None:
        super().__init__()
        self.each = nn.ModuleList(
            nn.Conv1d(LEAD_WIDTH if layer else 6, LEAD_WIDTH, 3, padding=it, dilation=it)
            for layer, it in enumerate(LEAD_DILATIONS)
        )
        self.pool = nn.Conv1d(2 * LEAD_WIDTH, POOLED_WIDTH, 1)
        self.pooled = nn.ModuleList(
            nn.Conv1d(POOLED_WIDTH, POOLED_WIDTH, 3, padding=it, dilation=it) for it in POOLED_DILATIONS
        )
        self.score = nn.Conv1d(POOLED_WIDTH, 3, 1)
        for layer in self.each:
            nn.init.kaiming_normal_(layer.weight)

    def forward(self, inputs: Tensor) -> Tensor:
        each = inputs.flatten(0, 1)
        for layer in self.each:
            each = layer(each).relu()
        each = each.unflatten(0, inputs.shape[:2])
        pooled = self.pool(torch.cat((each.mean(1), each.amax(1)), 1))
        for layer in self.pooled:
            pooled = pooled + layer(pooled.relu())
        return self.score(pooled.relu())

    def layers(self) -> list[Singles]:
        return [
            torch.cat((it.weight.transpose(1, 2).flatten(1), it.bias[:, None]), 1).detach().numpy()
            for it in (*self.each, self.pool, *self.pooled, self.score)
        ]


def targets(lesson: Lesson) -> Singles:
    """A boundary that cannot be told is as likely at any place."""
    bells = np.nan_to_num(np.exp(-0.5 * ((PLACES_MS - lesson.boundaries_ms[:, None]) / BLUR_MS) ** 2), nan=1)
    return (bells / bells.sum(axis=1, keepdims=True)).astype(np.float32)


def batches(records: list[Path], random: Generator) -> Iterator[tuple[Tensor, Tensor]]:
    shapes = [(record.parent.name, shape) for record in records for shape in labelled_shapes(record)]
    # A shape seen once has one beat's noise in its labels, so it comes up less.
    shares = np.array([min(len(shape.beats), 4) for _, shape in shapes], float)
    for database in ("ludb", "qtdb"):
        is_its = np.array([name == database for name, _ in shapes])
        shares[is_its] *= SOURCES[database] / shares[is_its].sum()
    for lead_count in random.choice(list(LEAD_COUNTS), BATCHES, p=list(LEAD_COUNTS.values())):
        lessons = [
            make_lesson(
                draw_labelled(shapes[it][1], lead_count, random)
                if it < len(shapes)
                else draw_invented(lead_count, random),
                random,
            )
            for it in random.choice(len(shapes) + 1, BATCH_SIZE, p=[*shares, SOURCES["invented"]])
        ]
        inputs = np.array([network_inputs(it.slopes, it.seen) for it in lessons])
        yield torch.from_numpy(inputs).half(), torch.from_numpy(np.array([targets(it) for it in lessons]))


def train(records: list[Path]) -> list[Singles]:
    torch.manual_seed(0)
    random, network = np.random.default_rng(0), BoundaryNetwork()
    every = list(batches(records, random))
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.05, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 6e-3, EPOCHS * len(every), pct_start=0.1)
    for epoch in range(EPOCHS):
        total = 0.0
        for inputs, wanted in (every[it] for it in random.permutation(len(every))):
            loss = -(wanted * network(inputs.float()).log_softmax(2)).sum(2).mean()
            optimiser.zero_grad()
            loss.backward()
            nn.utils.clip_grad_norm_(network.parameters(), 1.0)
            optimiser.step()
            schedule.step()
            total += loss.item()
        print(f"epoch {epoch + 1}: loss {total / len(every):.3f}", flush=True)
    return network.layers()


if __name__ == "__main__":
    fitted = train(tuning_records("ludb") + tuning_records("qtdb"))
    np.savez(CHECKOUT / "online" / "waves" / "boundary_weights.npz", *fitted)
