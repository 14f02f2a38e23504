"""Finding the channels that would mislead a delay, a direction or a beam."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from arraytecc.dsp.alignment import (
    PairSpectra,
    correlations,
    frame_size,
    pair_spectra,
    short_spectra,
)
from arraytecc.dsp.signal import Floats, Integers, Marks, Signal

_CLEAR = 4.5  # Standard deviations of a correlation of noises, above which a peak is no chance.
_RELATED = 0.35  # Of the strongest pair's peak.
_INVERTED = 1.3  # Times its peak, from which a correlation's trough is the true match.
_IDENTICAL = 0.999  # Of coherence. Two microphones always differ by their own noise.
_CODED = 0.98  # Copies differ this much after a codec. It counts only if all pairs reach it.
_QUIET_SHARE = 0.25
_BURST = (
    8  # Times its usual share of a frame's power, above which a channel has a noise of its own.
)
_LEAST_BURST = 0.05  # Of the shared power. Less is a tap or a puff of air, and does no harm.


@dataclass(frozen=True)
class ArrayFaults:
    """What is wrong with some of the rows of a signal."""

    unrelated: Integers  # They do not hear, within the largest delay, what most others hear.
    inverted: Integers
    copies: Integers
    shares_a_sound: bool  # Whether any two channels do.


def find_faults(signal: Signal, max_delay: float) -> ArrayFaults:
    """Compare every channel with every other, over the whole signal."""
    pairs, none = pair_spectra(signal, max_delay), np.empty(0, np.intp)
    used = np.abs(pairs.coherence).sum(axis=0) > 0
    if not used.any():
        return ArrayFaults(none, none, none, True)
    _, curves = correlations(pairs.coherence, max_delay * signal.sample_rate)
    curves = curves * 2 * (len(used) - 1) / used.sum()  # One sound alone gives 1.
    peaks, troughs = curves.max(axis=1), -curves.min(axis=1)
    strengths = np.maximum(peaks, troughs)
    if strengths.max() < _CLEAR * np.sqrt(pairs.chance[used].mean() / 2 / used.sum()):
        return ArrayFaults(none, none, none, False)
    related = _largest_group(_matrix(pairs, strengths), _RELATED * strengths.max())
    signs = _matrix(pairs, np.where(troughs > _INVERTED * peaks, -strengths, strengths))
    polarity = np.linalg.eigh(signs * np.outer(related, related))[1][:, -1] * related
    polarity *= np.sign(polarity).sum() or polarity[related][0]  # Most are right, or the first.
    likeness = pairs.coherence[:, used].real.mean(axis=1)
    at_once = likeness > (_CODED if likeness.min() > _CODED else _IDENTICAL)
    # A wave that was computed, with no room and no noise, may reach two microphones at once.
    computed = np.abs(pairs.coherence[:, used]).mean() > 0.99 and not at_once.all()
    copies = none if computed else np.unique(pairs.second[at_once])
    alive = pairs.alive
    return ArrayFaults(alive[~related], alive[polarity < 0], alive[copies], True)


def _matrix(pairs: PairSpectra, values: Floats) -> Floats:
    matrix = np.zeros((len(pairs.alive), len(pairs.alive)))
    matrix[pairs.first, pairs.second] = values
    return matrix + matrix.T


def _largest_group(strengths: Floats, least: float) -> Marks:
    """The most channels that pairs of at `least` this strength join together."""
    groups = connected_components(strengths >= least, directed=False)[1]
    return groups == np.bincount(groups).argmax()


def noisy_rows(signal: Signal) -> list[int]:
    """The rows without which a mean of the channels is at least as clean as the best of them."""
    size = frame_size(0)
    runs = short_spectra(signal, size, size, max(1, signal.length // size))
    # The first bins hold the offset and rumble.
    power = np.hstack([np.square(np.abs(run[..., 3:]), dtype=float).sum(axis=2) for run in runs])
    if not (power := power[:, power.any(axis=0)]).size:
        return []
    noise = np.quantile(power, _QUIET_SHARE, axis=1) + 1e-12 * power.max() + _own_bursts(power)
    sound = np.sqrt((power.mean(axis=1) - noise).clip(0))
    if (best := (sound**2 / noise).max()) < 1:  # A steady sound cannot be told from noise.
        return []
    rows = np.argsort(noise / (sound + 1e-30)).tolist()  # The last does the most harm.
    while len(rows) > 1 and sound[rows].sum() ** 2 / noise[rows].sum() < best:
        rows.pop()
    return sorted(set(range(signal.n_channels)) - set(rows))


def _own_bursts(power: Floats) -> Floats:
    """Each row's mean power in noises that come and go, and that the others do not hear."""
    shared = np.quantile(power, 0.5, axis=0, method="lower") + 1e-12 * power.max()
    loud = shared >= np.quantile(shared, 1 - _QUIET_SHARE)
    # A microphone near the talker is louder in all the loud frames, and a faulty one in some.
    gains = np.quantile(power[:, loud] / shared[loud], 0.1, axis=1).clip(1)[:, None]
    bursts = np.where(power > _BURST * gains * shared, power - gains * shared, 0).mean(axis=1)
    return np.where(bursts > _LEAST_BURST * gains[:, 0] * shared.mean(), bursts, 0)
