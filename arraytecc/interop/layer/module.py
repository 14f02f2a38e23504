"""TECC, CTECC, SECC and the Teager-gram as a layer of a PyTorch network."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from arraytecc.corpora.datasets import HAS_TORCH, need_torch
from arraytecc.dsp.cepstrum import LOG_FLOOR
from arraytecc.errors import InputError, check_choice, check_options, warn
from arraytecc.features.base import Feature
from arraytecc.features.registry import as_feature, describe, get_feature
from arraytecc.features.teager.own_rule import OwnRule
from arraytecc.features.teager.pipeline import GaborFeature

if TYPE_CHECKING or HAS_TORCH:
    import torch
    from torch import Tensor

    from arraytecc.interop.layer import steps
    from arraytecc.interop.layer.bank import Bank, Designed
    from arraytecc.interop.layer.energy import FrameEnergy, piece_of
    from arraytecc.interop.layer.selection import Chooser
else:
    Designed = object


class FeatureLayer(Designed):
    """A feature of the Teager family as a PyTorch module, from samples to its rows.

    It does not resample: the samples must be at its `analysis_rate`, by default 16 kHz.

    It gives the values of the same feature in NumPy, on any device and under autocast, and can be
    exported to ONNX. Gradients reach the samples of the chosen channels.

    A random rule draws by the feature's `seed` and the recording's own samples. So a recording
    gets the same draw in any batch, but not the draw that `tecc` makes by its name.

    Parameters
    ----------
    feature
        The name of a TECC, CTECC or SECC, ``"subband-te"`` for the Teager-gram, or one of those
        from `get_feature`.
    learnable
        Whether to learn the filters. They start as the standard ones. Each of the `centres` stays
        between `fmin` and `fmax`, and each of the `widths` at 0.75 to 1.5 times its start.
    **options
        Options of the feature, as in `tecc` and `get_feature`. A layer cannot have `robust`,
        `align`, or a function for `select`.

    Examples
    --------
    >>> import torch
    >>> layer = FeatureLayer("tecc-max", n_coefficients=20)
    >>> samples, lengths = torch.randn(2, 4, 16000), torch.tensor([16000, 8000])
    >>> tuple(layer(samples, lengths).shape), layer.count_frames(lengths).tolist()
    ((2, 60, 99), [99, 49])
    """

    transform: Tensor
    floors: Tensor

    def __init__(
        self, feature: str | Feature = "tecc-max", *, learnable: bool = False, **options: Any
    ) -> None:
        need_torch("FeatureLayer")
        super().__init__()
        check_choice("learnable", learnable, (False, True))
        self.feature = gabor = _for_a_layer(feature, options)
        self.n_rows = len(gabor.axis.values)
        # A channel's label is its place in the samples, before `channels` leaves any out.
        labels = gabor.channels or range(1 + max(gabor.named_channels, default=0))
        self._least_channels = 1 + max(labels)
        device = torch.empty(0).device
        with torch.device("cpu"):  # Everything is designed there, in float64.
            self.bank = Bank(gabor, learnable, piece_of(gabor.framing.hop))
            self.chooser = Chooser(gabor, self.bank, gabor.rule_for(np.array(labels)))
            self.energy = FrameEnergy(gabor, self.bank)
        # One for each subband, since the ONNX optimiser takes so small a single number for 0.
        floors = np.full((gabor.n_subbands, 1), LOG_FLOOR)
        self.keep(transform=gabor.as_spectrum()[1], floors=floors)
        self.to(device, getattr(torch, gabor.dtype))

    @property
    def centres(self) -> Tensor:
        """The filters' centre frequencies in Hz, as learnt so far."""
        return self.bank.centres

    @property
    def widths(self) -> Tensor:
        """The filters' widths in Hz, as learnt so far."""
        return self.bank.widths

    def count_frames(self, lengths: Tensor | list[int]) -> Tensor:
        """The number of frames in recordings of these `lengths`, which count samples."""
        window, hop = self.feature.framing.window, self.feature.framing.hop
        if not isinstance(lengths, Tensor):
            lengths = torch.as_tensor(lengths)
        if self.feature.duration is not None:
            lengths = lengths.clamp(max=self._most_samples())
        return (lengths - window + hop).clamp(min=0) // hop

    def forward(self, samples: Tensor, lengths: Tensor | None = None) -> Tensor:
        """From `samples`, (batch, channel, time), to (batch, row, frame).

        `lengths` counts each recording's samples in a padded batch. A recording then gives what
        it gives alone, and its later frames are 0. One that is shorter than a window has none.
        A recording with a NaN or infinite sample gives NaN.
        """
        self._check(samples, lengths)
        feature, n_recordings = self.feature, samples.shape[0]
        with _full_precision(samples.device.type):
            samples, lengths, audible = self._prepared(samples, lengths)
            with torch.no_grad():
                selected, partner = self.chooser(samples, audible, self.bank)
            logs = torch.log(self.energy(samples, selected, partner, self.bank).abs() + self.floors)
            # Without the mean, which is large, float32 keeps the digits that matter.
            mean = logs.mean(dim=1, keepdim=True)
            static = self.transform @ (logs - mean) + self.transform.sum(dim=1)[:, None] * mean
            counts = self.count_frames(lengths)
            rows = steps.with_deltas(static, counts, feature.deltas, feature.delta_width)
            if feature.normalize:
                rows = steps.normalized(rows, counts, feature.normalize)
            # A NaN upsets the choice even if its own channel is not chosen, so it must show.
            sound = samples.detach().sum(dim=(1, 2), keepdim=True).isfinite()
            rows = torch.where(sound, rows, torch.nan)
            rows = torch.where(steps.before(counts, rows.shape[2]), rows, 0)
        _warn_if_tied(n_recordings, rows.shape[0])
        return rows

    def extra_repr(self) -> str:
        return f"{describe(self.feature)}, learnable={self.bank.learnable}"

    def _prepared(self, samples: Tensor, lengths: Tensor | None) -> tuple[Tensor, Tensor, Tensor]:
        """The samples to filter, with zeros past their lengths; and which channels have sound."""
        feature = self.feature
        if feature.channels is not None:
            samples = samples[:, list(feature.channels)]
        if feature.duration is not None:
            samples = samples[..., : self._most_samples()]
        samples = steps.to_float(samples, self.transform.dtype)
        whole = samples.new_zeros(samples.shape[0], dtype=torch.long) + samples.shape[2]
        if lengths is not None:
            whole = torch.minimum(whole, lengths.to(whole))
            samples = steps.held_at_end(samples, whole)
        audible = steps.living_channels(samples.detach(), whole)
        if feature.preemphasis:
            samples = steps.preemphasized(samples, feature.preemphasis)
        if lengths is not None:
            samples = torch.where(steps.before(whole, samples.shape[2]), samples, 0)
        return samples * audible[:, :, None].to(samples.dtype), whole, audible

    def _most_samples(self) -> int:
        return round((self.feature.duration or 0) * self.feature.analysis_rate)

    def _check(self, samples: Tensor, lengths: Tensor | None) -> None:
        """Only types and shapes are checked, since looking at a value would make a GPU wait."""
        if not isinstance(samples, Tensor) or samples.ndim != 3:
            found = tuple(samples.shape) if isinstance(samples, Tensor) else type(samples).__name__
            raise InputError(
                f"samples must be a tensor of (batch, channel, time); got {found}. For one "
                "recording, give samples[None]. For a batch from one microphone, give "
                "samples[:, None]."
            )
        if self.transform.dtype not in (torch.float32, torch.float64):
            raise InputError(
                f"Energies need float32, and the layer was cast to {self.transform.dtype}. Cast it "
                "back with .float(), or use torch.autocast for the rest of the network."
            )
        if lengths is not None and (not isinstance(lengths, Tensor) or lengths.is_floating_point()):
            raise InputError("lengths must be a tensor of whole numbers of samples.")
        if torch.jit.is_tracing() or torch.compiler.is_compiling():
            return  # A comparison of sizes would tie the exported graph to them.
        if lengths is not None and lengths.shape != samples.shape[:1]:
            raise InputError(
                f"lengths needs a number for each of {len(samples)} recordings; "
                f"got the shape {tuple(lengths.shape)}."
            )
        self.feature.analysed_length(samples.shape[2], self.feature.analysis_rate)
        if samples.shape[1] < self._least_channels:
            raise InputError(
                f"There is no channel {self._least_channels - 1}; the samples have "
                f"{samples.shape[1]}."
            )


def _for_a_layer(given: str | Feature, options: dict[str, Any]) -> GaborFeature:
    if isinstance(given, str):
        feature = get_feature(given, **options)
    else:
        check_options(as_feature(given).family, options, given.options)
        feature = replace(given, **options)
    if not isinstance(feature, GaborFeature) or feature.needs_whole:
        raise InputError(
            f"A layer computes TECC, CTECC, SECC or the Teager-gram; got {describe(feature)}."
        )
    for option in ("robust", "align"):
        if getattr(feature, option):
            raise InputError(f"A layer cannot have {option}=True, which needs more than tensors.")
    if isinstance(feature.select, OwnRule):
        raise InputError("A layer cannot have a function for select; name a built-in rule.")
    return feature


def _warn_if_tied(given: object, returned: object) -> None:
    """An export takes an example's batch size of 1 for a fixed one, and still calls it dynamic."""
    if isinstance(given, torch.SymInt) and not isinstance(returned, torch.SymInt):
        warn(
            "The export is tied to the example's single recording. Give it an example of at least "
            "two recordings and two channels, and the file takes any number."
        )


def _full_precision(device: str) -> AbstractContextManager[object]:
    """Half precision would lose every band that is 30 dB below the loudest."""
    if torch.amp.is_autocast_available(device) and torch.is_autocast_enabled(device):
        return torch.autocast(device, enabled=False)
    return nullcontext()
