"""The layers of the CNN, LCNN and ResNet."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from arraytecc.dsp.signal import Floats
from arraytecc.models.classifiers.archive import Arrays
from arraytecc.models.classifiers.beamformer import Beamformer
from arraytecc.models.classifiers.cldnn import Cldnn


@dataclass(frozen=True)
class Shape:
    """All that decides a network's layers."""

    architecture: str
    replay: bool
    width: int
    n_rows: int
    n_frames: int
    n_classes: int
    padding: int = 0  # Across the beams of cldnn.


class MaxFeatureMap(nn.Module):
    """The larger of each channel and its twin in the second half."""

    def forward(self, x: Tensor) -> Tensor:
        return _Larger.apply(x) if x.requires_grad else torch.maximum(*x.chunk(2, dim=1))


class _Larger(torch.autograd.Function):
    """PyTorch's own gradient of a maximum takes longer than the convolution before it."""

    @staticmethod
    def forward(context: Any, x: Tensor) -> Tensor:
        first, second = x.chunk(2, dim=1)
        context.first_wins = torch.sub(first, second).sign_().add_(1).mul_(0.5)
        return torch.maximum(first, second)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> Tensor:
        result = gradient.new_empty((len(gradient), 2 * gradient.shape[1], *gradient.shape[2:]))
        first, second = result.chunk(2, dim=1)
        torch.sub(gradient, torch.mul(gradient, context.first_wins, out=first), out=second)
        return result


class Residual(nn.Module):
    """Two convolutions and a skip; a downsampling block's skip is a strided convolution."""

    def __init__(self, inputs: int, outputs: int, stride: int) -> None:
        super().__init__()
        last = nn.BatchNorm2d(outputs)
        nn.init.zeros_(last.weight)  # Starting as its skip alone, a deep net learns from less data.
        second = nn.Conv2d(outputs, outputs, 3, padding=1, bias=False)
        self.main = nn.Sequential(*_normed(inputs, outputs, 3, stride), nn.ReLU(), second, last)
        self.skip = nn.Sequential(*_normed(inputs, outputs, 1, stride) if stride > 1 else ())

    def forward(self, x: Tensor) -> Tensor:
        return torch.relu(self.main(x) + self.skip(x))


def _normed(inputs: int, outputs: int, kernel: int, stride: int) -> list[nn.Module]:
    convolution = nn.Conv2d(inputs, outputs, kernel, stride, kernel // 2, bias=False)
    return [convolution, nn.BatchNorm2d(outputs)]


def _halve() -> nn.Module:
    return nn.MaxPool2d(2, ceil_mode=True)


def _cnn(shape: Shape) -> list[nn.Module]:
    kernels = (3, 5, 5, 3) if shape.replay else (5, 5, 5)
    widths = [1, *(shape.width * factor for factor in (1, 1, 2, 2))]
    layers: list[nn.Module] = []
    for kernel, inputs, outputs in zip(kernels, widths, widths[1:], strict=False):
        # ReLU after the pooling gives the same result as before it, on a quarter of the values.
        layers += [nn.Conv2d(inputs, outputs, kernel, padding=2), _halve(), nn.ReLU()]
    return layers


def _lcnn(shape: Shape) -> list[nn.Module]:
    widths = [max(1, shape.width * halves // 2) for halves in (1, 2, 3, 4, 4, 4, 4)]
    layers: list[nn.Module] = [nn.Conv2d(1, 2 * widths[0], 5, padding=2), MaxFeatureMap()]
    for inputs, outputs in pairwise(widths):
        layers += [nn.Conv2d(inputs, 2 * outputs, 3, stride=2, padding=1), MaxFeatureMap()]
    return layers


def _resnet(shape: Shape) -> list[nn.Module]:
    width = shape.width
    layers: list[nn.Module] = [*_normed(1, width, 5, 2), nn.ReLU(), _halve()]
    for block in range(12):
        stride = 2 if block in (3, 6, 9) else 1
        layers.append(Residual(width, width * stride, stride))
        width *= stride
    # A mean over time only: unlike an image's, a row's place has a meaning.
    return [*layers, nn.AdaptiveAvgPool2d((None, 1))]


_BODIES: dict[str, Callable[[Shape], list[nn.Module]]] = {
    "cnn": _cnn,
    "lcnn": _lcnn,
    "resnet": _resnet,
    "beamformer": lambda shape: [Beamformer(shape.n_rows, shape.width)],
    "cldnn": lambda shape: [Cldnn(shape.n_rows, shape.width, shape.padding, shape.n_frames)],
}


class Classifier(nn.Module):
    """(batch, row, frame) to each class's logit, with the training set's scaling built in."""

    centre: Tensor
    scale: Tensor

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self.register_buffer("centre", torch.zeros(shape.n_rows, 1))
        self.register_buffer("scale", torch.ones(shape.n_rows, 1))
        layers = _BODIES[shape.architecture](shape)
        self.body = nn.Sequential(*layers, nn.Flatten()).eval()
        with torch.no_grad():
            size = self.body(torch.zeros(1, 1, shape.n_rows, shape.n_frames)).shape[1]
        if shape.architecture == "lcnn":
            self.body.extend([nn.Linear(size, 8 * shape.width), MaxFeatureMap()])
            size = 4 * shape.width
        self.output = nn.Linear(size, shape.n_classes)
        if shape.architecture == "lcnn":
            for layer in self.modules():
                if isinstance(layer, nn.Conv2d | nn.Linear):
                    nn.init.xavier_uniform_(layer.weight)

    def forward(self, x: Tensor) -> Tensor:
        scaled = ((x - self.centre) / self.scale)[:, None]
        return self.output(self.body(scaled))

    def penalty(self) -> Tensor | float:
        """What the last batch adds to the loss, besides its errors."""
        return getattr(self.body[0], "penalty", 0.0)

    @property
    def splits_batches(self) -> bool:
        """Whether a batch in parts, which fit the cache, gives the same gradient sooner."""
        return not any(isinstance(layer, nn.BatchNorm2d | nn.LSTM) for layer in self.modules())

    def arrays(self) -> Arrays:
        """A copy of the weights as plain arrays."""
        return {name: value.cpu().numpy().copy() for name, value in self.state_dict().items()}

    def load(self, arrays: Arrays) -> None:
        """Take weights from plain arrays."""
        self.load_state_dict({name: torch.tensor(value) for name, value in arrays.items()})


def build(shape: Shape, seed: int) -> Classifier:
    """Make a network with seeded weights, leaving PyTorch's global random state as it was."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        # Not channels_last: it is faster, but corrupts memory for some widths in PyTorch 2.13.
        return Classifier(shape)


def fixed_length(frames: Floats, count: int) -> Floats:
    """Repeat or cut (frame, row) values to `count` frames, as float32 (row, frame)."""
    return frames[np.arange(count) % len(frames)].T.astype(np.float32, order="C")


class NetworkScorer:
    """Scores one recording at a time, so that no score depends on a batch."""

    def __init__(self, shape: Shape, arrays: Arrays) -> None:
        self._n_frames, self._network = shape.n_frames, build(shape, 0).eval()
        self._network.load(arrays)

    def __call__(self, frames: Floats) -> Floats:
        with torch.no_grad():
            batch = torch.from_numpy(fixed_length(frames, self._n_frames))[None]
            return self._network(batch)[0].double().numpy()
