"""Training the detector's networks on simulated Teager-grams."""

import numpy as np
import torch
from torch import Tensor, nn

from arraytecc.detection.detector import FEATURE, network_inputs
from arraytecc.dsp.signal import Floats, Marks

_N_BANDS = FEATURE.n_subbands
_N_PROFILE = 3 * _N_BANDS + 1
_BATCH = 128
_FRAMES = 24  # Drawn from each take at each step.
_COLOURING = 0.06  # Of each of eight smooth curves, in units of 17 dB.


class _Network(nn.Module):
    """`pretrained.last_layers` and the output, for a batch of takes."""

    def __init__(self) -> None:
        super().__init__()
        self.frame, self.context = nn.Linear(_N_BANDS, 128), nn.Linear(_N_PROFILE, 128)
        self.pooled, self.profile = nn.Linear(128, 64), nn.Linear(_N_PROFILE, 64)
        self.joint, self.output = nn.Linear(128, 64), nn.Linear(64, 1)

    def forward(self, frames: Tensor, profile: Tensor) -> Tensor:
        each = (self.frame(frames) + self.context(profile)[:, None]).relu()
        joined = torch.cat([self.pooled(each).relu().mean(1), self.profile(profile).relu()], 1)
        return self.output(self.joint(joined).relu())[:, 0]


def train_networks(
    grams: list[Floats], live: Marks, seeds: range, epochs: int
) -> dict[str, Floats]:
    """Train a network for each seed; return their layers stacked, as the classifier takes them."""
    louds, profiles = [], []
    for gram in grams:
        loud, profile = network_inputs(gram)
        louds.append(loud.astype(np.float16))
        profiles.append(profile)
    data = [np.concatenate(louds), np.stack(profiles), np.array(list(map(len, louds))), live]
    states = [_train(*map(torch.from_numpy, data), seed=seed, epochs=epochs) for seed in seeds]
    arrays: dict[str, Floats] = {}
    for name in states[0]:
        stacked = np.stack([state[name].numpy() for state in states])
        layer, kind = name.split(".")
        arrays |= {layer: stacked.mT} if kind == "weight" else {f"{layer}_bias": stacked[:, None]}
    return arrays


def _train(
    frames: Tensor, profiles: Tensor, counts: Tensor, live: Tensor, *, seed: int, epochs: int
) -> dict[str, Tensor]:
    torch.manual_seed(seed)
    octaves = torch.from_numpy(np.log(FEATURE.bank.centres / FEATURE.bank.centres[0])).float()
    curves = torch.cos(torch.pi * torch.arange(1, 9)[:, None] * octaves / octaves[-1])
    network, n_batches, starts = _Network(), max(1, len(live) // _BATCH), counts.cumsum(0) - counts
    optimizer = torch.optim.AdamW(network.parameters(), weight_decay=0.1)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 3e-3, epochs * n_batches)
    for _ in range(epochs):
        for batch in torch.randperm(len(live)).tensor_split(n_batches):
            drawn = (torch.rand(len(batch), _FRAMES) * counts[batch, None]).long()
            # Each take is heard through another microphone every time.
            colour = _COLOURING * torch.randn(len(batch), len(curves)) @ curves
            odds = network(
                frames[starts[batch, None] + drawn].float() + colour[:, None],
                profiles[batch] + nn.functional.pad(colour.repeat(1, 3), (0, 1)),
            )
            loss = nn.functional.binary_cross_entropy_with_logits(odds, live[batch].float())
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
            schedule.step()
    return network.state_dict()
