"""Finding the few remembered takes that a sound may be a copy of, by their sketches."""

from typing import NamedTuple

import numpy as np

from arraytecc.detection.memory.traces import N_WORDS, Sound, Words, packed
from arraytecc.dsp.compiling import compiled, inner
from arraytecc.dsp.signal import Integers

_WINDOW, _N_PROBES = 64, 24  # Each second of frames is looked up by so many of its strongest.
_BLOCK = 2048  # Places that are scored together, so that they stay in the cache.
# The masks with which `_count_ones` adds up ever wider groups of bits.
_ODD, _PAIRS, _NIBBLES, _BYTES = (np.uint64(n * 0x0101010101010101) for n in (0x55, 0x33, 0x0F, 1))


class Candidate(NamedTuple):
    """A take's `key`. Frame `middle` of the sound is most like its frame `middle + shift`."""

    key: int
    middle: int
    shift: int


class SketchIndex:
    """All sketches end to end, which a processor compares with a sound 64 bits at a time."""

    def __init__(self) -> None:
        self._sketches: dict[int, Words] = {}
        self._joined: Words | None = None
        # Load the compiled code now, or the first take that is looked up would wait for it.
        nothing = np.zeros((N_WORDS, 2), np.uint64)
        _count_differences(nothing, nothing, nothing, np.zeros(0, np.int64), np.zeros(0, np.int64))

    def lacks(self, keys: set[int]) -> list[int]:
        """Those of the keys whose sketches it does not have, in order."""
        return sorted(keys - self._sketches.keys())

    def update(self, added: dict[int, Words], kept: set[int]) -> None:
        """Add sketches by their keys, and forget all others but those `kept`."""
        if added or len(kept) != len(self._sketches):
            self._sketches = {k: v for k, v in self._sketches.items() if k in kept} | added
            self._joined = None

    def nearest(self, sound: Sound, count: int) -> list[Candidate]:
        """The likeliest takes, best first. Each second is tried alone, as a copy may be a part."""
        if not self._sketches:
            return []
        if self._joined is None:
            margin = np.zeros((N_WORDS, _WINDOW), np.uint64)
            self._joined = np.hstack([margin, *self._sketches.values(), margin])
        edges = np.cumsum([0, *(each.shape[1] for each in self._sketches.values())])
        keys, found = list(self._sketches), list[tuple[float, Candidate]]()
        n_frames = sound.ripples.shape[1]
        for window in np.array_split(np.arange(n_frames), -(-n_frames // _WINDOW)):
            strengths = np.abs(sound.ripples[:, window]).sum(axis=(0, 2))
            frames = window[np.sort(np.argsort(-strengths)[:_N_PROBES])]
            ripples, middle = sound.ripples[:, frames], int(np.median(frames))
            sure = np.abs(ripples) > np.median(np.abs(ripples))
            wrong = np.zeros(edges[-1], np.int64)
            offsets = frames - middle + _WINDOW
            _count_differences(self._joined, packed(ripples > 0), packed(sure), offsets, wrong)
            fewest = np.minimum.reduceat(wrong, edges[:-1])
            for take in np.argsort(fewest)[:count]:
                place = int(wrong[edges[take] : edges[take + 1]].argmin())
                merit = (sure.sum() - 2 * fewest[take]) / np.sqrt(sure.sum() + 1)
                found.append((merit, Candidate(keys[take], middle, place - middle)))
        # All the windows of a true copy give the same shift, so one of them is enough.
        distinct = {(each.key, each.shift // 3): each for _, each in sorted(found)}
        best = dict.fromkeys((each.key, each.shift // 3) for _, each in sorted(found, reverse=True))
        return [distinct[place] for place in best][:count]


@compiled
def _count_differences(
    joined: Words, probes: Words, sure: Words, offsets: Integers, wrong: Integers
) -> None:
    """At each place in `joined`, add up the `sure` bits of the probes that differ."""
    for start in range(0, len(wrong), _BLOCK):
        counts = wrong[start : start + _BLOCK]
        for word in range(len(joined)):
            for n in range(len(offsets)):
                row, probe, mask = (
                    joined[word, start + offsets[n] :],
                    probes[word, n],
                    sure[word, n],
                )
                for place in range(len(counts)):
                    counts[place] += _count_ones((row[place] ^ probe) & mask)


@inner
def _count_ones(bits: np.uint64) -> np.int64:
    """The compiler knows this idiom, and turns it into one instruction."""
    bits = bits - ((bits >> np.uint64(1)) & _ODD)
    bits = (bits & _PAIRS) + ((bits >> np.uint64(2)) & _PAIRS)
    return np.int64((((bits + (bits >> np.uint64(4))) & _NIBBLES) * _BYTES) >> np.uint64(56))
