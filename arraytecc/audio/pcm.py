"""Uncompressed samples, in the layouts that ALSA names."""

import re
from dataclasses import dataclass

import numpy as np

from arraytecc.dsp.signal import Floats
from arraytecc.errors import check_choice

_WIDTHS = {"S16_": 2, "S24_": 4, "S24_3": 3, "S32_": 4, "FLOAT_": 4, "FLOAT64_": 8, "U16_": 2}
FORMATS = {"U8": 1, "S8": 1} | {
    f"{name}{order}": width for name, width in _WIDTHS.items() for order in ("LE", "BE")
}
# The formats that samples are tried in, if they do not fit their own.
_RIVALS = [name for name in FORMATS if not re.match("U16|S24_[LB]E|FLOAT64_BE", name)]
_NOISE = 0.5  # The roughness above which samples look like white noise.
_LOUD = 0.35  # A mean magnitude that speech does not reach; random bytes have 0.5.


@dataclass(frozen=True)
class Layout:
    """Interleaved frames of one of `FORMATS`. S24_LE has its 24 bits in the low bytes of four."""

    format: str
    n_channels: int
    sample_rate: int

    def __post_init__(self) -> None:
        check_choice("format", self.format, FORMATS)

    def __str__(self) -> str:
        return f"{self.n_channels} channels of {self.format} at {self.sample_rate} Hz"

    @property
    def frame_size(self) -> int:
        """Bytes for one sample of every channel."""
        return FORMATS[self.format] * self.n_channels

    def decode(self, content: bytes, dtype: str = "float32") -> Floats:
        """The whole frames as (channel, time), with full scale at 1."""
        name, width = self.format, FORMATS[self.format]
        order = ">" if name.endswith("BE") else "<"
        octets = np.frombuffer(content, np.uint8, len(content) // self.frame_size * self.frame_size)
        if name.startswith("FLOAT"):
            kind, scale = f"{order}f{width}", 1.0
        elif name.startswith("S24"):  # Moved to the high bytes of four.
            triples = octets.reshape(-1, width)[:, :: -1 if order == ">" else 1][:, :3]
            octets, kind, scale = np.pad(triples, [(0, 0), (1, 0)]).ravel(), "<i4", 2.0**-31
        else:
            kind, scale = f"{order}{'u' if name[0] == 'U' else 'i'}{width}", 2.0 ** (1 - 8 * width)
        frames = octets.view(kind).reshape(-1, self.n_channels)
        with np.errstate(over="ignore", invalid="ignore"):
            rows: Floats = frames.T.astype(dtype, order="C")  # One pass converts and separates.
        if scale != 1:
            rows *= scale
        return rows - 1 if name[0] == "U" else rows

    def misfit(self, content: bytes) -> str:
        """Say what the samples look like, if they do not look like sound in this layout."""
        own = _roughness(self, content)
        if self.format == "S24_LE" and not set(content[3::4]) <= {0, 255}:
            return "their top bytes are in use, as in S32_LE"
        rivals = [Layout(name, self.n_channels, self.sample_rate) for name in _RIVALS]
        rivals += [Layout(self.format, count, self.sample_rate) for count in range(1, 9)]
        # Half of the right channels, or twice as many, still look like sound, but rougher.
        best = min(rivals, key=lambda rival: _roughness(rival, content))
        if own > _NOISE and _roughness(best, content) < min(own, 1) / 5:
            other = best.format if best.format != self.format else f"{best.n_channels} channels"
            return f"they look more like {other}"
        loud = np.abs(np.nan_to_num(self.decode(content), nan=9)).mean(dtype=np.float64) > _LOUD
        return "they look like loud noise" if own > _NOISE and loud else ""


def _roughness(layout: Layout, content: bytes) -> float:
    """Near 1 for white noise, which is what bytes read wrongly give, and far below for sound."""
    samples = layout.decode(content, "float64")
    if not (np.abs(samples) < 1e5).all():
        return np.inf
    if samples.shape[1] < 2 or not (spread := samples.var(axis=1).sum()) > 1e-16:
        return _NOISE
    return float(np.square(np.diff(samples)).mean(axis=1).sum() / (2 * spread))
