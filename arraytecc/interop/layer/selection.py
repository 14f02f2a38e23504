"""The built-in selection rules for a batch: `dsp.selection` in tensor operations."""

import math
import warnings

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from arraytecc.dsp.energy import spectral_weights
from arraytecc.dsp.selection import TIE, Named, needs_pair_levels
from arraytecc.features.teager.pipeline import GaborFeature
from arraytecc.interop.layer.bank import Bank, Designed

_SHORTEST_FFT = 4096
_N_DRAWS = 1021  # A prime, so that keys with a common factor still spread over all the draws.


class Chooser(Designed):
    """Gives the selected channel and its partner in each subband, as (batch, subband)."""

    draws: Tensor

    def __init__(self, feature: GaborFeature, bank: Bank, rule: str | Named) -> None:
        super().__init__()
        self.rule, self.pairs, self.n_subbands = rule, feature.pairs, feature.n_subbands
        if rule in ("random", "random-subband"):
            count = 1 if rule == "random" else feature.n_subbands
            rng = np.random.default_rng(feature.draw_seed())
            self.keep(draws=rng.integers(1 << 31, size=(_N_DRAWS, count)))
        elif isinstance(rule, str):
            self.blocks = _Levels(feature, bank, seams=False)
            self.seams = _Levels(feature, bank, seams=True)

    def forward(self, samples: Tensor, audible: Tensor, bank: Bank) -> tuple[Tensor, Tensor]:
        """`samples` is (batch, channel, time), and `audible` marks the channels that are not 0."""
        zeros = samples.new_zeros((samples.shape[0], self.n_subbands), dtype=torch.long)
        if not isinstance(self.rule, str):
            first, second = self.rule if isinstance(self.rule, tuple) else (self.rule, self.rule)
            return zeros + first, zeros + second
        candidates = audible | ~audible.any(dim=1, keepdim=True)
        if self.rule in ("random", "random-subband"):
            return (zeros + self._drawn(samples, candidates),) * 2
        return self._ranked(samples, candidates[:, :, None], bank)

    def _drawn(self, samples: Tensor, candidates: Tensor) -> Tensor:
        """The key is exact on any device, and neither the padding nor a gain changes it."""
        keys = (samples > 0).flatten(1).sum(dim=1)
        ranks = candidates.long().cumsum(dim=1)
        wanted = self.draws[keys % _N_DRAWS] % ranks[:, -1:]
        return (ranks[:, :, None] <= wanted[:, None]).sum(dim=1)

    def _ranked(self, samples: Tensor, candidates: Tensor, bank: Bank) -> tuple[Tensor, Tensor]:
        def levels(pairs: bool) -> Tensor:
            return self.blocks(samples, bank, pairs) - self.seams(samples, bank, pairs)

        sign = 1 if self.rule in ("max", "mes", "cross-max") else -1
        merit = torch.where(candidates, sign * levels(False).abs(), -math.inf)
        best = _best(merit)
        if self.rule in ("max", "min", "mes"):
            return best, best

        n_channels = samples.shape[1]
        channels = torch.arange(n_channels, device=samples.device)
        p, q = best, _best(torch.where(channels[:, None] == best[:, None], -math.inf, merit))
        alone = candidates.sum(dim=1) == 1
        if needs_pair_levels(self.rule, self.pairs):
            pair_merit = sign * levels(True)  # (batch, channel × channel, subband)
            if self.pairs == "all":
                allowed = candidates[:, :, None] & candidates[:, None]
                allowed = (allowed & (channels[:, None] < channels)[..., None]).flatten(1, 2)
                pair = _best(torch.where(allowed, pair_merit, -math.inf))
                p, q = pair // n_channels, pair - pair // n_channels * n_channels
            if self.rule == "mies":
                rivals = merit.gather(1, best[:, None])
                chosen = pair_merit.gather(1, (p * n_channels + q)[:, None])
                alone = alone | (_best(torch.cat([rivals, chosen], dim=1)) == 0)
        return torch.where(alone, best, p), torch.where(alone, best, q)


def _best(merit: Tensor) -> Tensor:
    """The first row that ties with the highest, for each recording and subband."""
    top = merit.amax(dim=1, keepdim=True)
    ties = merit >= top - TIE * torch.finfo(merit.dtype).eps * top.abs()
    return ties.to(merit.dtype).argmax(dim=1)


class _Levels(Designed):
    """The total energy of overlapping blocks, or of the `seams` that they share, by Parseval.

    A seam is longer than any filter, so the blocks' totals less the seams' are the signal's.
    """

    window: Tensor
    parseval: Tensor
    weights: Tensor

    def __init__(self, feature: GaborFeature, bank: Bank, *, seams: bool) -> None:
        super().__init__()
        self.seam = 2 * bank.margin
        # Powers of two, at which every ONNX runtime is exact. Zeros keep the tails from wrapping.
        self.longest = max(_SHORTEST_FFT, _power_of_two(6 * self.seam))
        self.advance = self.longest - 2 * self.seam
        self.n_fft = _power_of_two(2 * self.seam) if seams else self.longest
        length = self.seam if seams else self.advance + self.seam
        self.keep(
            window=(np.arange(self.n_fft) < length).astype(float),
            parseval=spectral_weights(feature.operator, self.n_fft),
        )
        if not bank.learnable:
            self.keep(weights=self._weights(bank))

    def forward(self, samples: Tensor, bank: Bank, pairs: bool) -> Tensor:
        """(batch, channel, subband), or for `pairs` (batch, channel × channel, subband)."""
        n_recordings, n_channels, _ = samples.shape
        padded = pad(samples.flatten(0, 1), (self.seam, self.longest))
        spectra = _spectra(padded, self.window, self.advance)
        if pairs:
            n_bins = self.n_fft // 2 + 1
            by_bin = spectra.transpose(1, 2).reshape(n_recordings, n_channels, n_bins, -1)
            by_bin = by_bin.transpose(1, 2)
            power = (by_bin @ by_bin.transpose(2, 3)).flatten(2).transpose(1, 2)
        else:
            squares = spectra.square().sum(dim=1)
            power = (squares[..., 0] + squares[..., 1]).reshape(n_recordings, n_channels, -1)
        return power @ (self._weights(bank) if bank.learnable else self.weights)

    def _weights(self, bank: Bank) -> Tensor:
        """From a power spectrum to levels, (bin, subband), each band on a scale of its own."""
        taps = pad(bank.taps(slice(None))[0], (0, self.n_fft - self.seam))
        response = _spectra(taps, self.window, self.n_fft)[:, 0].square().sum(dim=2)
        weights = (response * self.parseval).transpose(0, 1)
        return weights * (weights > 1e-20)  # Denormals are slow.


def _spectra(rows: Tensor, window: Tensor, hop: int) -> Tensor:
    """Short-time spectra as (row, frame, bin, real and imaginary)."""
    n_fft = int(window.shape[0])
    if torch.jit.is_tracing():  # The older ONNX exporter has no complex numbers.
        with warnings.catch_warnings(action="ignore"):
            parts = torch.stft(rows, n_fft, hop, None, window, center=False, return_complex=False)
    else:
        spectra = torch.stft(rows, n_fft, hop, None, window, center=False, return_complex=True)
        parts = torch.view_as_real(spectra)
    return parts.transpose(1, 2)


def _power_of_two(least: int) -> int:
    return 1 << (least - 1).bit_length()
