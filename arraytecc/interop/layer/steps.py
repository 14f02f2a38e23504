"""The steps before and after the filterbank, each of which stops at a recording's own end."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from arraytecc.audio.dead_channels import GLITCHES, LAST_BIT, LIVELY, PROBE
from arraytecc.dsp.cepstrum import Normalization
from arraytecc.errors import InputError


def to_float(samples: Tensor, dtype: torch.dtype) -> Tensor:
    """Scale integer PCM so that full scale is 1, as `audio.recording.to_float` does."""
    if samples.is_floating_point():
        return samples.to(dtype)
    if samples.dtype not in (torch.uint8, torch.int8, torch.int16, torch.int32):
        raise InputError(
            f"Samples must be floats, or integers of 8, 16 or 32 bits; got {samples.dtype}."
        )
    scaled = samples.to(dtype) / 2 ** (torch.iinfo(samples.dtype).bits - 1)
    return scaled - 1 if samples.dtype == torch.uint8 else scaled


def before(counts: Tensor, length: int) -> Tensor:
    """Mark the first `counts` of `length` places in each recording: (batch, 1, time)."""
    return torch.arange(length, device=counts.device) < counts[:, None, None]


def held_at_end(samples: Tensor, lengths: Tensor) -> Tensor:
    """With its last sample in place of the padding, a recording has no more changes or extremes."""
    last = (lengths - 1).clamp(min=0)[:, None, None].expand(-1, samples.shape[1], 1)
    return torch.where(before(lengths, samples.shape[2]), samples, samples.gather(2, last))


def living_channels(held: Tensor, lengths: Tensor) -> Tensor:
    """The (batch, channel) that are neither silent nor dead, as in `audio.dead_channels`."""
    high, low = held.amax(dim=2), held.amin(dim=2)
    changes = (held[..., 1:] - held[..., :-1]).sign_().abs_().sum(dim=2)
    bits = held[..., :PROBE] / LAST_BIT
    flickering = (bits == bits.round()).all(dim=2) & (high <= low + 2 * LAST_BIT)
    faint = flickering | (changes <= GLITCHES)
    lively = (~faint & (high > low + LIVELY)).any(dim=1, keepdim=True)
    dead = faint & (lively | (changes == 0)) & (lengths[:, None] >= PROBE)
    return ~(dead | ((high == 0) & (low == 0)))


def preemphasized(samples: Tensor, coefficient: float) -> Tensor:
    """``x[n] - coefficient * x[n - 1]``."""
    return samples - coefficient * pad(samples, (1, 0))[..., :-1]


def with_deltas(static: Tensor, counts: Tensor, order: int, width: int) -> Tensor:
    """Stack (batch, row, frame) with its deltas. Each recording's own last frame is repeated."""
    frames = torch.arange(static.shape[2], device=static.device)
    last = (counts - 1).clamp(min=0)[:, None, None]

    def moved(rows: Tensor, step: int) -> Tensor:
        return rows.gather(2, torch.minimum((frames + step).clamp(min=0), last).expand_as(rows))

    levels, scale = [static], 3 / (width * (width + 1) * (2 * width + 1))
    for _ in range(order):
        steps = [k * (moved(levels[-1], k) - moved(levels[-1], -k)) for k in range(1, width + 1)]
        levels.append(scale * sum(steps[1:], steps[0]))
    return torch.cat(levels, dim=1)


def normalized(rows: Tensor, counts: Tensor, kind: Normalization) -> Tensor:
    """As `dsp.cepstrum.normalize`, over the first `counts` frames. Later frames are 0."""
    inside, count = before(counts, rows.shape[2]), counts.clamp(min=1)[:, None, None]
    largest = (rows.detach().abs() * inside).amax(dim=(1, 2), keepdim=True)
    moved = (rows - rows[..., :1]) * inside  # Without it, a large mean would cost the sum digits.
    centred = (moved - moved.sum(dim=2, keepdim=True) / count) * inside
    variance = centred.square().sum(dim=2, keepdim=True) / count
    constant = variance <= (4 * torch.finfo(rows.dtype).eps * largest).square()
    if kind == "cmvn":  # The root of 0 has no finite gradient.
        centred = centred / torch.where(constant, 1, variance).sqrt()
    return centred * ~constant
