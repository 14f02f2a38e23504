"""The reverberation time of a decay that may end in noise, in zeros, in a fade or too soon."""

import math

import numpy as np

from arraytecc.dsp.signal import Floats

_BLOCK = 0.005  # Seconds over which energy is averaged.
_FIRST_DB = 15  # The fall that gives a first estimate.
# Shares of the first rate of decay. What is slower than the first may be noise, and is not
# fitted. What is slower than the second is noise.
_SLOWED, _LEVEL = 0.5, 0.3
_EARLY = 0.1  # Seconds in which echoes are so sparse that the level may stay, or even rise.
_FIT_DB = (5, 35)
_CLEAR_DB = 5  # The fit ends at least this far above the end of the decay.
_LEAST_RANGE_DB = 20
# The slope in the second half of the fit over that in the first. Rooms slow down; fades speed up.
_BEND = (0.65, 1.2)
_SHORTEST_FIT = 0.01  # Seconds.
_DEEPEST = 1e-15  # Of the peak's energy. What is lower counts as zeros.
# A decay that ends this far below its line was faded out. If that is within this many times its
# T60, the fade may have begun anywhere, and have shortened the T60.
_FADED_DB, _CLEAR_OF_FADE = 15, 1.5
_TINY = 1e-30


def reverberation_time(energy: Floats, sample_rate: int) -> float:
    """Schroeder's T60 of the energy that follows the direct sound; NaN if it cannot be told."""
    block = math.ceil(_BLOCK * sample_rate)
    energy = energy[: len(np.trim_zeros(energy > _DEEPEST * energy.max(initial=0), "b"))]
    levels = energy[: len(energy) // block * block].reshape(-1, block).mean(axis=1)
    if len(levels) < 4 or not (step := _blocks_to_fall(levels)):
        return math.nan
    end, floor = _end_of_decay(levels, step)
    # What the noise hides, or what was cut off, is taken to go on falling at the same rate.
    last = floor or levels[max(end - 1 - step // 4, 0) : end].mean()
    hidden = last * block * step / (_FIRST_DB / 10 * math.log(10))
    remaining = np.cumsum((energy[: end * block] - floor)[::-1])[::-1] + hidden
    if not len(remaining) or remaining[0] <= 0:
        return math.nan
    fallen = -10 * np.log10(np.maximum(remaining / remaining[0], _TINY))
    lowest = min(_FIT_DB[1], fallen[-1] - _CLEAR_DB)
    fitted = fallen[(fallen >= _FIT_DB[0]) & (fallen <= lowest)]
    if lowest < _LEAST_RANGE_DB or len(fitted) < _SHORTEST_FIT * sample_rate:
        return math.nan
    whole, early, late = map(_slope, (fitted, *np.array_split(fitted, 2)))
    if not early * _BEND[0] < late < early * _BEND[1]:
        return math.nan
    expected_db = whole * len(energy)
    faded = 10 * math.log10(levels.max() / levels[-1]) > expected_db + _FADED_DB
    if faded and not floor and expected_db < 60 * _CLEAR_OF_FADE:
        return math.nan
    return 60 / whole / sample_rate


def _blocks_to_fall(levels: Floats) -> int:
    """Roughly how many blocks the decay takes for `_FIRST_DB`; 0 if it never falls so far."""
    highest_later = np.maximum.accumulate(levels[::-1])[::-1]
    # From 5 dB down, since one strong reflection may stand far above the rest.
    start, stop = (
        np.argmax(highest_later < levels.max() / 10 ** (db / 10)) for db in (5, 5 + _FIRST_DB)
    )
    return max(int(stop - start), 2) if stop else 0


def _end_of_decay(levels: Floats, step: int) -> tuple[int, float]:
    """The block at which it meets a noise floor, and that floor; its end and 0 if there is none."""
    half = math.ceil(step / 2)
    means = np.convolve(levels, np.ones(half) / half, "valid")
    earlier, later = means[:-half], means[half:]
    kept = 10 ** (-_FIRST_DB / 10 * half / step)  # What a free decay keeps from one to the other.
    rate = np.log(np.maximum(later, _TINY) / np.maximum(earlier, _TINY)) / math.log(kept)
    slowed = (rate < _SLOWED) & (earlier < levels.max() / 10 ** (_LEAST_RANGE_DB / 10))
    slowed[: round(_EARLY / _BLOCK)] = False
    if not slowed.any():
        return len(levels), 0.0
    first = int(slowed.argmax())
    flattest = first + int(rate[first : first + step].argmin())
    if rate[flattest] > _LEVEL:
        return first + half // 2, 0.0
    floor = float(later[flattest] - kept * earlier[flattest]) / (1 - kept)
    return int(np.argmin(np.r_[means, 0] > 2 * floor)) + half // 2, floor


def _slope(values: Floats) -> float:
    times = np.arange(len(values)) - (len(values) - 1) / 2
    return float(times @ values / (times @ times))
