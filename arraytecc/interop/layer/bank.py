"""A feature's Gabor filterbank as tensors, with centres and widths that can be learnt."""

import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray
from torch import Tensor, nn

from arraytecc.dsp.filterbank import ENVELOPE_FLOOR
from arraytecc.errors import InputError
from arraytecc.features.teager.pipeline import GaborFeature

# A learnt width stays within an octave around the standard one. The cost of filtering grows both
# with the length of a narrow filter and with the shapes that a wide one lets through.
_LEARNT_WIDTHS = (0.75, 1.5)
_CUT_OFF = math.sqrt(-math.log(ENVELOPE_FLOOR))


class Designed(nn.Module):
    """A module whose tensors follow from a feature's settings, and so stay out of checkpoints."""

    def __init__(self) -> None:
        super().__init__()
        self._designs: dict[str, NDArray[Any]] = {}

    def keep(self, *, saved: bool = False, **values: ArrayLike | Tensor) -> None:
        """Hold each of these as a buffer, which follows the module to any device."""
        for name, value in values.items():
            self._designs[name] = value.numpy() if isinstance(value, Tensor) else np.asarray(value)
            self.register_buffer(name, torch.tensor(self._designs[name]), persistent=saved)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """Every cast and move comes here. Half precision, or the meta device, would lose values."""
        before = {name: getattr(self, name) for name in self._designs}
        super()._apply(fn, recurse)
        for name, design in self._designs.items():
            if (moved := getattr(self, name)) is not before[name]:
                setattr(self, name, torch.tensor(design, dtype=moved.dtype, device=moved.device))
        return self


class Bank(Designed):
    """`shifts` move the centres and `stretches` scale the widths.

    Both start at 0, which gives the standard filters, and any values give valid ones.
    """

    standard: Tensor  # The centres and the widths in Hz, from which learning starts.
    shifts: Tensor
    stretches: Tensor
    decays: Tensor
    places: Tensor  # Of the standard centres, from 0 at fmin to 1 at fmax.
    turns: Tensor

    def __init__(self, feature: GaborFeature, learnable: bool, piece: int) -> None:
        super().__init__()
        self.filters, self.learnable = feature.bank, learnable
        self.rate, self.span = feature.analysis_rate, feature.fmax - feature.fmin
        self.narrowest, self.widest = _LEARNT_WIDTHS if learnable else (1.0, 1.0)
        centres = self.filters.centres
        self.margin = self.margin_of(slice(None))
        self.earliest = -piece * math.ceil(self.margin / piece)
        times = np.arange(self.earliest, piece - self.earliest)
        turns = centres[:, None] * times / self.rate % 1  # Float32 could not reduce them exactly.
        places = (centres - feature.fmin) / self.span
        self.keep(decays=self.filters.decays, places=places, turns=turns)
        for name in ("shifts", "stretches"):
            zeros = torch.zeros(len(centres), dtype=torch.float64)
            if learnable:
                self.register_parameter(name, nn.Parameter(zeros))
            else:
                self.keep(saved=False, **{name: zeros})
        self.keep(standard=np.stack([centres, self.filters.widths]), saved=True)
        self.register_load_state_dict_post_hook(_refuse_other_filters)

    @property
    def centres(self) -> Tensor:
        """In Hz, between the feature's `fmin` and `fmax`."""
        return self.standard[0] + self._moves()

    @property
    def widths(self) -> Tensor:
        """In Hz."""
        return self.standard[1] * self._widening()

    def margin_of(self, bands: slice) -> int:
        """The most samples to each side on which an energy in these bands can ever depend."""
        return math.ceil(_CUT_OFF / (self.narrowest * self.filters.decays[bands].min())) + 1

    def _times(self, start: int, stop: int) -> Tensor:
        return torch.arange(start, stop, dtype=self.decays.dtype, device=self.decays.device)

    def envelopes(self, bands: slice, start: int, stop: int) -> Tensor:
        """The Gaussians from sample `start` up to `stop`, peaking at 1: (subband, time)."""
        decays, times = (self.decays * self._widening())[bands, None], self._times(start, stop)
        inside = decays * (times.abs() - 1) < _CUT_OFF
        return torch.where(inside, torch.exp(-(decays * times).square()), 0)

    def phases(self, bands: slice, start: int, stop: int) -> Tensor:
        """The carriers' phases from sample `start` up to `stop`: (subband, time)."""
        turns = self.turns[bands, start - self.earliest : stop - self.earliest]
        moves = self._moves()[bands, None] / self.rate
        return 2 * math.pi * (turns + moves * self._times(start, stop))

    def taps(self, bands: slice) -> tuple[Tensor, Tensor]:
        """The filters before their gain is set, (subband, time), and their gains at the centre."""
        margin = self.margin_of(bands)
        carriers = self.phases(bands, -margin, margin).cos()
        taps = self.envelopes(bands, -margin, margin) * carriers
        return taps, (taps * carriers).sum(dim=1)

    def _moves(self) -> Tensor:
        return self.span * _bounded_step(self.places, self.shifts)

    def _widening(self) -> Tensor:
        low, high = _LEARNT_WIDTHS
        start = torch.full_like(self.stretches, (1 - low) / (high - low))
        return 1 + (high - low) * _bounded_step(start, self.stretches)


def _bounded_step(start: Tensor, parameter: Tensor) -> Tensor:
    """How far a parameter moves a number from `start`, along a sigmoid that runs from 0 to 1."""
    odds = torch.log(start / (1 - start))
    return torch.sigmoid(odds + parameter) - torch.sigmoid(odds)


def _refuse_other_filters(bank: Bank, _: object) -> None:
    """What a network has learnt means nothing behind another filterbank of the same size."""
    if bank.standard.is_meta:
        return
    loaded = bank.standard.clone()
    own = bank.standard.copy_(torch.tensor(bank._designs["standard"]))
    as_saved = (own.to(kind).to(own) for kind in (own.dtype, torch.float16, torch.bfloat16))
    if not any(torch.allclose(loaded, each, rtol=1e-4) for each in as_saved):
        raise InputError(
            "This state comes from a FeatureLayer with other filters. Give the layer the same "
            "scale, fmin, fmax, bandwidth and analysis_rate as that one."
        )
