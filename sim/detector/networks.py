"""Training the networks of `arraytecc.detection.networks`."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits

from arraytecc.detection.networks import ARCHITECTURES, CENTRES, LATEST, N_SPECTRA, network_inputs
from arraytecc.dsp.signal import Floats, Marks
from arraytecc.models.classifiers.archive import Arrays

_OFFSETS = torch.tensor([0, *ARCHITECTURES[LATEST].offsets])
_N_PROFILE = 6 * len(CENTRES) + 1
_BATCH = 128
_FRAMES = 12  # Drawn from each take at each step.
_COLOURING = 0.1  # Of each of eight smooth curves, in units of 17 dB.
_CUE_NOISE = 0.2  # Added to the array's cues, in their standard deviations.


class _SpectrumNetwork(nn.Module):
    """One network of `spectrum_odds`, for a batch of takes."""

    def __init__(self) -> None:
        super().__init__()
        self.frame = nn.Linear(len(_OFFSETS) * len(CENTRES), 128)
        self.context, self.attention = nn.Linear(_N_PROFILE, 128), nn.Linear(128, 1)
        self.pooled, self.profile = nn.Linear(128, 64), nn.Linear(_N_PROFILE, 64)
        self.joint, self.output = nn.Linear(128, 64), nn.Linear(64, 1)

    def forward(self, frames: Tensor, profile: Tensor) -> Tensor:
        """`frames` is (take, frame, offset, subband)."""
        own = frames[:, :, :1]
        inputs = torch.cat([own, frames[:, :, 1:] - own], 2).flatten(2)
        hidden = (self.frame(inputs) + self.context(profile)[:, None]).relu()
        pooled = (self.pooled(hidden).relu() * self.attention(hidden).softmax(1)).sum(1)
        joined = torch.cat([pooled, self.profile(profile).relu()], 1)
        return self.output(self.joint(joined).relu())[:, 0]


class _ArrayNetwork(nn.Module):
    """One network of `array_odds`."""

    def __init__(self, n_cues: int) -> None:
        super().__init__()
        self.array_first, self.array_second = nn.Linear(n_cues, 128), nn.Linear(128, 32)
        self.array_output = nn.Linear(32, 1)

    def forward(self, cues: Tensor) -> Tensor:
        hidden = nn.functional.dropout(self.array_first(cues).relu(), 0.2)
        return self.array_output(self.array_second(hidden).relu())[:, 0]


class Grams:
    """The inputs of many takes, laid end to end so that a batch is drawn in a few steps."""

    def __init__(self, grams: Sequence[Floats], live: Marks) -> None:
        levels, louds, profiles, n_frames = [], [], [], 0
        for inputs in (network_inputs(gram, ARCHITECTURES[LATEST]) for gram in grams):
            neighbours = (inputs.loud[:, None] + _OFFSETS.numpy()).clip(0, len(inputs.levels) - 1)
            louds.append(n_frames + neighbours)
            levels.append(inputs.levels.astype(np.float16))
            profiles.append(inputs.profile)
            n_frames += len(inputs.levels)
        self._levels, self._louds = (torch.from_numpy(np.concatenate(p)) for p in (levels, louds))
        self._profiles, self._live = torch.from_numpy(np.stack(profiles)), torch.tensor(live)
        self._counts = torch.tensor([len(loud) for loud in louds])
        self._starts = self._counts.cumsum(0) - self._counts
        octaves = torch.from_numpy(np.log(CENTRES / CENTRES[0])).float()
        self._curves = torch.cos(torch.pi * torch.arange(1, 9)[:, None] * octaves / octaves[-1])

    def train(self, used: Marks, seed: int, epochs: int) -> nn.Module:
        """Train one network on the takes that are `used`."""
        torch.manual_seed(seed)
        network = _SpectrumNetwork()

        def loss(batch: Tensor) -> Tensor:
            drawn = (torch.rand(len(batch), _FRAMES) * self._counts[batch, None]).long()
            frames = self._levels[self._louds[self._starts[batch, None] + drawn]].float()
            # Each take is heard through another microphone every time.
            colour = _COLOURING * torch.randn(len(batch), len(self._curves)) @ self._curves
            profiles = self._profiles[batch]
            profiles[:, : N_SPECTRA * len(CENTRES)] += colour.repeat(1, N_SPECTRA)
            odds = network(frames + colour[:, None, None], profiles)
            return binary_cross_entropy_with_logits(odds, self._live[batch].float())

        return _descend(network, loss, torch.from_numpy(np.flatnonzero(used)), epochs, decay=0.1)


def train_array_networks(cues: Floats, live: Marks, seeds: range) -> Arrays:
    """Train a network for each seed on (take, cue) values."""
    centre, scale = cues.mean(axis=0), cues.std(axis=0) + 1e-3
    inputs, truth = torch.tensor((cues - centre) / scale).clip(-6, 6), torch.tensor(live).float()

    def train(seed: int) -> nn.Module:
        torch.manual_seed(seed)
        network = _ArrayNetwork(len(centre))

        def loss(batch: Tensor) -> Tensor:
            noisy = inputs[batch] + _CUE_NOISE * torch.randn(len(batch), len(centre))
            return binary_cross_entropy_with_logits(network(noisy), truth[batch])

        return _descend(network, loss, torch.arange(len(live)), epochs=30, decay=0.3)

    return stacked(list(map(train, seeds))) | {"array_centre": centre, "array_scale": scale}


def stacked(networks: Sequence[nn.Module]) -> Arrays:
    """The networks' layers as the detector takes them, with the network on the first axis."""
    arrays: Arrays = {}
    for name in networks[0].state_dict():
        values = np.stack([network.state_dict()[name].numpy() for network in networks])
        layer, kind = name.split(".")
        arrays |= {layer: values.mT} if kind == "weight" else {f"{layer}_bias": values[:, None]}
    return arrays


def _descend(
    network: nn.Module, loss: Callable[[Tensor], Tensor], takes: Tensor, epochs: int, decay: float
) -> nn.Module:
    n_batches = max(1, len(takes) // _BATCH)
    optimizer = torch.optim.AdamW(network.parameters(), weight_decay=decay, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 3e-3, epochs * n_batches)
    for _ in range(epochs):
        for batch in takes[torch.randperm(len(takes))].tensor_split(n_batches):
            optimizer.zero_grad()
            loss(batch).backward()
            optimizer.step()
            schedule.step()
    return network
