"""A network that learns its own beam, after Neri and Virtanen's M-ALRAD."""

import torch
from torch import Tensor, nn

_N_FFT = 1024
_PENALTY = 1e-6


def _block(inputs: int, outputs: int, kernel: tuple[int, int] = (3, 3)) -> list[nn.Module]:
    return [nn.Conv2d(inputs, outputs, kernel, padding="same"), nn.BatchNorm2d(outputs), nn.ELU()]


class _Pooling(nn.Module):
    """The sum of the largest and the mean of every few frequencies."""

    def __init__(self, size: int) -> None:
        super().__init__()
        self.size = (size, 1)

    def forward(self, x: Tensor) -> Tensor:
        return nn.functional.max_pool2d(x, self.size) + nn.functional.avg_pool2d(x, self.size)


class Beamformer(nn.Module):
    """(batch, 1, microphone, sample) to the last state of its GRUs."""

    def __init__(self, n_channels: int, width: int) -> None:
        super().__init__()
        planes = 2 * n_channels
        self.beam = nn.Sequential(
            *_block(planes, 4 * width), nn.Conv2d(4 * width, planes, 3, padding=1)
        )
        self.gate = nn.Sequential(
            *_block(3, width), *_block(width, 4 * width), nn.Conv2d(4 * width, 3, 1), nn.Sigmoid()
        )
        sizes = zip(
            (3, 2 * width, 4 * width), (2 * width, 4 * width, 8 * width), (8, 8, 4), strict=True
        )
        self.blocks = nn.Sequential(
            *(layer for a, b, size in sizes for layer in (*_block(a, b, (3, 1)), _Pooling(size)))
        )
        self.recurrent = nn.GRU(16 * width, 4 * width, 2, batch_first=True, bidirectional=True)
        self.penalty: Tensor | float = 0.0

    def forward(self, x: Tensor) -> Tensor:
        taper = torch.hann_window(_N_FFT, device=x.device)
        spectra = torch.stft(
            x.flatten(0, 2), _N_FFT, _N_FFT // 2, window=taper, return_complex=True
        )
        spectra = spectra.unflatten(0, (len(x), -1))  # (batch, microphone, bin, frame)
        parts = self.beam(torch.cat([spectra.real, spectra.imag], 1)).chunk(2, dim=1)
        if self.training:
            self.penalty = _PENALTY * sum(map(_irregularity, parts))
        beam = (torch.complex(*parts) * spectra).sum(1)
        power = beam.real**2 + beam.imag**2 + 1e-8
        planes = torch.stack([power.log(), beam.imag * power.rsqrt(), beam.real * power.rsqrt()], 1)
        frames = self.blocks(planes * self.gate(planes)).flatten(1, 2).mT
        return self.recurrent(frames)[0][:, -1]


def _irregularity(weights: Tensor) -> Tensor:
    """The weights' L1 norm, and how far the microphones' are from orthonormal."""
    rows = weights.flatten(2)
    overlap = rows @ rows.mT - torch.eye(rows.shape[1], device=rows.device)
    return (rows.abs().sum((1, 2)) + torch.linalg.matrix_norm(overlap)).mean()
