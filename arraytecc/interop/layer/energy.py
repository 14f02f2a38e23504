"""The mean energy of each frame in each subband, as a few matrix products.

A subband is narrow, so over a piece of about 10 ms it can take only a few shapes: slow curves on
its carrier. One product finds the amounts of those shapes in each piece of the samples. Filtering
mixes the amounts of neighbouring pieces, and a piece's energy is a quadratic form in the result.
That is far cheaper than filtering every sample, and drops nothing above rounding.

Matrix products stand in for convolutions, which many GPUs compute with ten bits by default.
"""

import math

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from arraytecc.dsp.signal import Floats
from arraytecc.features.teager.pipeline import GaborFeature
from arraytecc.interop.layer.bank import Bank, Designed

_BANDS_AT_ONCE = 8  # Their samples fit the cache, and their filters are alike in length.
_USUAL_PIECE, _LONGEST_PIECE = 160, 1024  # Samples.
_NEGLIGIBLE = 1e-6  # In float32, the strength of a shape as a share of the strongest.


def piece_of(hop: int) -> int:
    """The divisor of the hop that is nearest to the length at which the products are cheapest."""
    divisors = [n for n in range(1, min(hop, _LONGEST_PIECE) + 1) if hop % n == 0]
    return min(divisors, key=lambda n: abs(math.log(n / _USUAL_PIECE)))


class FrameEnergy(nn.Module):
    """A frame is some whole pieces, and perhaps the start of one more."""

    def __init__(self, feature: GaborFeature, bank: Bank) -> None:
        super().__init__()
        self.framing, self.piece = feature.framing, piece_of(feature.framing.hop)
        self.uses_pairs = feature.uses_pairs
        self.n_whole, self.rest = divmod(self.framing.window, self.piece)
        self.n_context = math.ceil(bank.margin / self.piece)  # Pieces to each side.
        counts = [self.piece, self.rest] if self.rest else [self.piece]
        self.groups = nn.ModuleList(
            _Group(feature, bank, slice(first, first + _BANDS_AT_ONCE), counts, self.n_context)
            for first in range(0, feature.n_subbands, _BANDS_AT_ONCE)
        )

    def forward(self, samples: Tensor, selected: Tensor, partner: Tensor, bank: Bank) -> Tensor:
        """From (batch, channel, time) and (batch, subband) choices to (batch, subband, frame)."""
        n_recordings, n_channels, length = samples.shape
        n_rows = length // self.piece + 1 + 2 * self.n_context
        before = self.n_context * self.piece
        padded = pad(samples, (before, n_rows * self.piece - before - length))
        pieces = padded.reshape(n_recordings * n_channels, n_rows, self.piece)
        first_channels = n_channels * torch.arange(n_recordings, device=samples.device)
        sides = [selected, partner] if self.uses_pairs else [selected]
        rows = [first_channels + side.transpose(0, 1) for side in sides]
        # The recordings lie end to end, with enough zeros between them that none hears another.
        sums = torch.cat([group(pieces, rows, bank) for group in self.groups], dim=1)

        n_frames = 1 + (length - self.framing.window) // self.framing.hop
        starts = torch.arange(n_frames, device=samples.device) * (self.framing.hop // self.piece)
        starts = (
            n_rows * torch.arange(n_recordings, device=samples.device)[:, None] + starts
        ).flatten()
        parts = [sums[0].index_select(1, starts + n) for n in range(self.n_whole)]
        if self.rest:
            parts.append(sums[1].index_select(1, starts + self.n_whole))
        means = sum(parts[1:], parts[0]) / self.framing.window
        return means.reshape(-1, n_recordings, n_frames).transpose(0, 1)


class _Group(Designed):
    """Neighbouring bands. It sums their energy over the first `counts` samples of every piece."""

    input_shapes: Tensor
    output_shapes: Tensor
    waves: Tensor
    mixes: Tensor
    forms: Tensor

    def __init__(
        self, feature: GaborFeature, bank: Bank, bands: slice, counts: list[int], n_context: int
    ) -> None:
        super().__init__()
        self.bands, self.counts, self.piece = bands, counts, counts[0]
        self.operator = feature.operator
        self.n_context, self.n_near = n_context, math.ceil(bank.margin_of(bands) / self.piece)
        widest = feature.bank.decays[bands].max() * bank.widest
        self.keep(
            input_shapes=_shapes(widest, self.piece, feature.dtype),
            # The Teager operator needs a neighbour on each side.
            output_shapes=_shapes(widest, self.piece + 2, feature.dtype),
        )
        if not bank.learnable:
            waves, mixes, forms = self._design(bank)
            self.keep(waves=waves, mixes=mixes, forms=forms)

    def forward(self, pieces: Tensor, rows: list[Tensor], bank: Bank) -> Tensor:
        """The sums for the chosen `rows` of `pieces`, end to end: (count, subband, piece)."""
        fixed = not bank.learnable
        waves, mixes, forms = (self.waves, self.mixes, self.forms) if fixed else self._design(bank)
        amounts = [self._filtered(pieces, side[self.bands], waves, mixes) for side in rows]
        return torch.stack([((form @ amounts[0]) * amounts[-1]).sum(dim=1) for form in forms])

    def _filtered(self, pieces: Tensor, rows: Tensor, waves: Tensor, mixes: Tensor) -> Tensor:
        """The amounts of each shape behind the filter: (subband, shape, piece)."""
        chosen = pieces.index_select(0, rows.flatten()).reshape(rows.shape[0], -1, self.piece)
        inputs = waves @ chosen.transpose(1, 2)
        first, count = self.n_context - self.n_near, inputs.shape[2] - 2 * self.n_context
        outputs = mixes[0] @ inputs[..., first : first + count]
        for step in range(1, 2 * self.n_near + 1):
            outputs = outputs.baddbmm_(
                mixes[step], inputs[..., first + step : first + step + count]
            )
        return outputs

    def _design(self, bank: Bank) -> tuple[Tensor, Tensor, Tensor]:
        """Three sets of matrices, each with one for every subband.

        The waves find the amounts in a piece. The mixes, one for each piece near it, filter them.
        The forms, one for each count, give the energy.
        """
        bands, piece, before = self.bands, self.piece, self.n_near * self.piece
        envelopes = bank.envelopes(bands, -before - piece, before + piece + 1)
        envelopes = envelopes / bank.taps(bands)[1][:, None]
        smoothed = self.output_shapes.transpose(0, 1) @ _toeplitz(envelopes, piece + 2)
        by_piece = smoothed.reshape(smoothed.shape[0], smoothed.shape[1], -1, piece)
        slow = (by_piece @ self.input_shapes).permute(2, 0, 1, 3)
        # The carrier has turned by these angles at the start of each piece.
        turned = bank.phases(bands, -before, before + 1)[:, ::piece].transpose(0, 1)
        turned = turned[..., None, None]
        cos, sin = slow * turned.cos(), slow * turned.sin()
        mixes = torch.cat([torch.cat([cos, -sin], dim=3), torch.cat([sin, cos], dim=3)], dim=2)

        outputs = _modulated(self.output_shapes, bank.phases(bands, -1, piece + 1))
        forms = torch.stack([self._form(outputs[:, : count + 2]) for count in self.counts])
        waves = _modulated(self.input_shapes, bank.phases(bands, 0, piece))
        return waves.transpose(1, 2).contiguous(), mixes, forms

    def _form(self, waves: Tensor) -> Tensor:
        """The operator's sum between every two of the waves, less their first and last samples."""
        if self.operator == "squared":
            return _products(waves[:, 1:-1])
        # The same as the sum of y[n]² - y[n-1] y[n+1], whose terms would cancel in the low bands.
        slopes = _products(waves[:, 2:] - waves[:, :-2])
        return (slopes + _edge(waves[:, 1], waves[:, 0]) + _edge(waves[:, -2], waves[:, -1])) / 2


def _toeplitz(taps: Tensor, n_rows: int) -> Tensor:
    """Each filter's matrix for `n_rows` outputs: row n is row 0 with its taps n places later.

    Copies of the taps are laid end to end and cut one place short, which shifts each row. Unlike
    indexing, that has a quick gradient.
    """
    n_filters, length = taps.shape
    rows = taps.repeat(1, n_rows + 1)[:, n_rows - 1 :][:, : n_rows * (length - 1)]
    return rows.reshape(n_filters, n_rows, length - 1)[..., : length - n_rows + 1]


def _products(waves: Tensor) -> Tensor:
    return waves.transpose(1, 2) @ waves


def _edge(inner: Tensor, outer: Tensor) -> Tensor:
    """The form of inner² - outer², as the product of their difference and their sum."""
    product = (inner - outer)[:, :, None] * (inner + outer)[:, None]
    return (product + product.transpose(1, 2)) / 2


def _modulated(shapes: Tensor, phases: Tensor) -> Tensor:
    """Each of (..., time, shape) on a cosine carrier, and then each on a sine."""
    return torch.cat([shapes * phases.cos()[..., None], shapes * phases.sin()[..., None]], dim=2)


def _shapes(decay: float, size: int, dtype: str) -> Floats:
    """An orthonormal basis for `size` samples of anything that a Gaussian has smoothed."""
    if dtype == "float64":  # At that precision, the cut ends of a filter give it every shape.
        return np.eye(size)
    reach = math.ceil(5 / decay)  # There the Gaussian is far below anything that counts.
    lags = np.arange(size)[:, None] - np.arange(-reach, size + reach)
    shapes, strengths, _ = np.linalg.svd(np.exp(-((decay * lags) ** 2)), full_matrices=False)
    return shapes[:, strengths > _NEGLIGIBLE * strengths[0]]
