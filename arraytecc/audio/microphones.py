"""Which channels are microphones of one scene.

USB arrays add other channels: a loop-back of what the device itself plays, and processed mixes of
the microphones. No measure here depends on a channel's gain or on the array's geometry.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from arraytecc.audio.dead_channels import without_dead_channels
from arraytecc.audio.recording import Recording, check_samples
from arraytecc.dsp.signal import Floats, hann

_FRAME = 0.032  # Seconds, so the bins are 31.25 Hz apart.
_FEWEST_FRAMES, _MOST_FRAMES = 8, 300
_OCTAVES = (3, 8, 16, 32, 64, 120)  # Bins, from 94 to 3,750 Hz.
_FRAMES_POOLED = 4
_RANGE = 1e-6  # Of a channel's mean band power: nothing 60 dB below it counts.
# Neighbours in an array differ by 1 or 2 dB. Channels are linked up to three times the usual
# difference in this recording, kept within these limits.
_SAME_SCENE_DB = (2.5, 5.0)
_TREBLE = slice(48, 120, 6)  # Bins from 1.5 kHz, where no microphone is a mix of its neighbours.
# In dB, the share of a mix's power that the other channels do not explain. Close microphones can
# come as low, so unless it is an exact copy, the share must also jump once the mix is left out.
_MIX_DB, _COPY_DB, _JUMP_DB = -28.0, -60.0, 12.0
_TINY = 1e-30
_FEWEST_MICROPHONES = 3  # So many channels that agree are the array, whatever the others hear.
_FEWEST_MUTED = 2  # So many silent channels may be a muted array.


def likely_microphones(recording: Recording) -> tuple[list[list[int]], bool]:
    """The rows of each group of channels that may be the microphones, and whether most are muted.

    There are no groups if all channels hear one sound, and one if the array is beyond doubt.
    """
    groups = scenes(recording)
    n_dead = len(recording.channels) - sum(map(len, groups))
    if len(groups) == 1 and n_dead < _FEWEST_MUTED:
        return [], False
    # Copies of one channel count once, or a repeated loop-back would outvote the array.
    copies = set(mixes(recording))
    groups.sort(key=lambda rows: -len(set(rows) - copies))
    counts = [len(set(rows) - copies) for rows in groups]
    muted = n_dead >= _FEWEST_MUTED and n_dead > sum(counts)
    if len(groups) == 1:
        return [], muted
    is_plain = counts[0] >= _FEWEST_MICROPHONES and counts[0] > counts[1]
    return groups[:1] if is_plain else groups, muted


def scenes(recording: Recording) -> list[list[int]]:
    """The rows of the channels that hear each scene, the largest group first.

    Two channels hear one scene if their octave levels rise and fall alike, directly or by way of
    a third. A dead channel is in no group.
    """
    spectra = _spectra(recording)
    alive = np.flatnonzero(np.abs(spectra).any(axis=(1, 2)))
    if len(alive) < 2:
        return [alive.tolist() or list(range(len(spectra)))]  # Or it is too short to tell.

    from scipy.sparse.csgraph import connected_components  # One microphone need not wait for it.

    distances = _distances(spectra[alive])
    # Of two channels, the only difference is the one in question.
    usual = np.median(np.sort(distances)[:, 1]) if len(alive) > 2 else 0
    linked = distances < np.clip(3 * usual, *_SAME_SCENE_DB)
    count, group_of = connected_components(linked, directed=False)
    groups = [alive[group_of == group].tolist() for group in range(count)]
    return sorted(groups, key=len, reverse=True)


def mixes(recording: Recording) -> list[int]:
    """The rows of the channels that are a copy, a mean or another filtered sum of the others."""
    spectra, found = _spectra(recording), []
    rows = np.flatnonzero(np.abs(spectra).any(axis=(1, 2))).tolist()
    while 1 < len(rows) < spectra.shape[1] / 2:  # Over fewer frames anything fits.
        unexplained = _unexplained(spectra[rows])
        least = unexplained.min()
        # A mean is better explained than any of its parts. Of two copies, the one at the odder
        # level goes, or else the later one.
        levels = np.log(np.abs(spectra[rows]).mean(axis=(1, 2)))
        oddness = np.abs(levels - np.median(levels)).round(1)
        tied = np.flatnonzero(unexplained < least + 1)
        suspect = rows.pop(max(tied, key=lambda n: (oddness[n], n)))
        jumps = least < _MIX_DB and _unexplained(spectra[rows]).min() > least + _JUMP_DB
        if not (jumps or least < _COPY_DB):
            break
        found.append(suspect)
    return found


def _spectra(recording: Recording) -> NDArray[Any]:
    """(channel, frame, bin) of frames spread over the recording; none if it is too short."""
    signal, size = recording.signal, round(_FRAME * recording.sample_rate)
    count = signal.length // size
    if count < _FEWEST_FRAMES or signal.n_channels < 2 or size < 2 * _OCTAVES[-1]:
        return np.zeros((signal.n_channels, 0, 0))
    run = size * _FRAMES_POOLED
    n_runs = min(count, _MOST_FRAMES) // _FRAMES_POOLED
    starts = np.linspace(0, signal.length - run, n_runs).astype(int).tolist()
    signal = without_dead_channels(signal)
    samples = np.hstack([signal.read(start, start + run) for start in starts])
    frames = check_samples(samples, recording.channels).reshape(signal.n_channels, -1, size)
    frames = frames - frames[..., :1]  # A constant must come out as silence.
    frames -= frames.mean(axis=2, keepdims=True)
    return fft.rfft(frames * hann(size).astype(frames.dtype))[..., : _OCTAVES[-1]]


def _distances(spectra: NDArray[Any]) -> Floats:
    """The RMS difference in dB between each two channels' octave levels, without their gains."""
    power = np.add.reduceat(np.abs(spectra).astype(float) ** 2, _OCTAVES[:-1], axis=2)
    power = power.reshape(len(power), -1, _FRAMES_POOLED, power.shape[2]).mean(axis=2)
    power = power.reshape(len(power), -1)
    levels = 10 * np.log10(power + _RANGE * power.mean(axis=1, keepdims=True) + _TINY)
    return np.array([(levels - own).std(axis=1) for own in levels])


def _unexplained(spectra: NDArray[Any]) -> Floats:
    """The share of each channel's treble, in dB, that no filtered sum of the others gives."""
    bins = spectra[..., _TREBLE].transpose(2, 0, 1).astype(complex)
    bins /= np.linalg.norm(bins, axis=2, keepdims=True) + _TINY
    coherence = bins @ bins.conj().mT + 1e-9 * np.eye(len(spectra))
    # The diagonal of the inverse is one over the residual of regressing each on the rest.
    residuals = 1 / np.einsum("kcc->kc", np.linalg.inv(coherence)).real
    return 10 * np.log10(np.median(residuals, axis=0))
