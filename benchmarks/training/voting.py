"""The leads' voting network, as `online.beats.network` runs it, in a form that can be trained."""

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from benchmarks.recordings import CHECKOUT
from benchmarks.training.folds import FOLD_COUNT, held_out_path
from online.beats.network import FIRST_WIDTH, SECOND_WIDTH, Singles


class Voting(nn.Module):
    def __init__(self, feature_count: int) -> None:
        super().__init__()
        torch.manual_seed(0)
        torch.set_num_threads(1)
        torch.set_flush_denormal(True)
        self.layers = nn.Sequential(
            nn.Linear(feature_count, FIRST_WIDTH),
            nn.ReLU(),
            nn.Linear(FIRST_WIDTH, SECOND_WIDTH),
            nn.ReLU(),
            nn.Linear(SECOND_WIDTH, 2),
        )

    def forward(self, features: Tensor) -> Tensor:
        """`features` is (case, lead, feature); a lead whose first feature is NaN abstains."""
        present = ~features[..., :1].isnan()
        ballots = self.layers(features.nan_to_num() * present)
        say = ballots[..., -1:].clamp(-8, 8).exp() * present
        return (say * ballots[..., :-1]).sum(1) / (say.square().sum(1) + 1e-12).sqrt()

    def fit(
        self, features: Singles, targets: np.ndarray, shares: np.ndarray, epochs: int, jitter: float
    ) -> None:
        """Minimise cross-entropy. `shares` weights each case."""
        inputs, classes = torch.from_numpy(features), torch.from_numpy(targets.astype(np.int64))
        weights = torch.from_numpy((shares / shares.mean()).astype(np.float32))
        optimiser = torch.optim.AdamW(self.parameters(), weight_decay=0.05)
        batch = 1024
        schedule = torch.optim.lr_scheduler.OneCycleLR(
            optimiser, 6e-3, total_steps=epochs * -(-len(inputs) // batch), pct_start=0.15
        )
        noise = jitter * torch.randn(8 * batch, *inputs.shape[1:])
        for _ in range(epochs):
            for rows in torch.randperm(len(inputs)).split(batch):
                first = int(torch.randint(7 * batch, ()))
                log_odds = nn.functional.pad(self(inputs[rows] + noise[first : first + len(rows)]), (1, 0))
                loss = nn.functional.cross_entropy(log_odds, classes[rows], reduction="none")
                optimiser.zero_grad()
                (loss * weights[rows]).mean().backward()
                optimiser.step()
                schedule.step()

    def flat_weights(self) -> Singles:
        parts = [part for layer in self.layers[::2] for part in (layer.weight.T, layer.bias)]
        return torch.cat([part.flatten() for part in parts]).detach().numpy()


def two_leads(features: Singles) -> Singles:
    """Cases with one lead get a second that abstains."""
    return np.pad(features, ((0, 0), (0, 2 - features.shape[1]), (0, 0)), constant_values=np.nan)


def train_and_save(name: str, train: Callable[[int | None], Singles]) -> None:
    """The command line of a training script: fit the shipped weights, or those that leave a fold out."""
    parser = argparse.ArgumentParser()
    parser.add_argument(
        "--hold-out", type=int, choices=range(FOLD_COUNT), help="the fold of patients to leave out"
    )
    fold = parser.parse_args().hold_out
    path: Path = CHECKOUT / "online" / "beats" / f"{name}.npy" if fold is None else held_out_path(name, fold)
    path.parent.mkdir(exist_ok=True)
    np.save(path, train(fold))
    print(f"wrote {path}")
