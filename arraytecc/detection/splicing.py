"""Finding a replay that a live word beside it would carry past the threshold."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from arraytecc.detection.networks import loudness_db
from arraytecc.dsp.signal import Floats

_N_PAUSES = 3  # The deepest ones, at which the take is cut.
_LEFT_OUT_DB = 60  # How deep a pause counts whose frames the speech finder has left out.
# A part must be speech of some weight: this many frames near its peak, which is near the take's.
_FEWEST_LOUD, _LOUD_DB, _QUIETEST_DB = 20, 25, 20
# Parts of live speech often score below the whole, and most of all where a word was cut in two.
# So a part is allowed these log-odds, by the depth of the pause in dB. A shallower one is none.
_ALLOWANCE = {12: 2.5, 30: 1.2}


class Part(NamedTuple):
    """A part's score with its allowance, and its start and end in seconds."""

    score: float
    start: float
    end: float


def weakest_part(gram: Floats, times: Floats, score: Callable[[Floats], float]) -> Part | None:
    """Of all that lies before or after a pause in a (frame, subband) gram, the least live."""
    levels = np.convolve(np.pad(loudness_db(gram), 1, "edge"), np.ones(3) / 3, "valid")
    parts = []
    for cut, depth in _pauses(levels, times):
        allowance = float(np.interp(depth, list(_ALLOWANCE), list(_ALLOWANCE.values())))
        for side in (slice(cut), slice(cut, None)):
            own, span = levels[side], times[side][[0, -1]].tolist()
            n_loud = (own > own.max() - _LOUD_DB).sum()
            if n_loud >= _FEWEST_LOUD and own.max() > levels.max() - _QUIETEST_DB:
                parts.append(Part(score(gram[side]) + allowance, *span))
    return min(parts, default=None)


def _pauses(levels: Floats, times: Floats) -> Iterator[tuple[int, float]]:
    """Frames that lie far below the loudest one to each side, with how far in dB."""
    steps = np.diff(times, prepend=times[0])
    levels = np.where(steps > 1.5 * np.median(steps), levels.max() - _LEFT_OUT_DB, levels)
    for _ in range(_N_PAUSES):
        sides = np.maximum.accumulate(levels), np.maximum.accumulate(levels[::-1])[::-1]
        rim = np.minimum(*sides)
        cut = int(np.argmax(rim - levels))
        if (depth := float(rim[cut] - levels[cut])) < min(_ALLOWANCE):
            return
        yield cut, depth
        # Fill this pause up to the speech on each side, so that the next is another one.
        loud = np.flatnonzero(levels > rim[cut] - min(_ALLOWANCE))
        first, last = loud[loud < cut].max(), loud[loud > cut].min()
        levels[first + 1 : last] = rim[cut]
