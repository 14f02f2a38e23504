"""When the samples of a live stream were heard, judged by when its blocks arrive."""

import time

from arraytecc.models.remembering import Moment

_SLEW = 0.05  # Seconds by which a stream's times may follow the clock, for each second of audio.
# A stream keeps pace if its lateness changes by less than this, over that many seconds of audio.
_JITTER, _STEADY = 0.25, 0.75
# Seconds by which audio may be late. Whatever it seems later than that was lost on the way.
_MOST_LATE_CATCHING_UP, _MOST_LATE_KEEPING_PACE = 30.0, 3.0


class StreamClock:
    """Audio that was held up and audio after a gap both seem late. Only the first catches up."""

    def __init__(self) -> None:
        self._since, self._seconds = time.time(), 0.0
        # The Unix time of the first sample if no audio was lost, and if the last block is on time.
        self._origin = self._by_the_clock = self._since
        self._steady_from, self._steady_for = self._since, 0.0

    def count(self, seconds: float) -> None:
        """Note that a block of this length has just arrived."""
        self._by_the_clock = time.time() - self._seconds - seconds
        if not self._seconds:
            self._origin = self._by_the_clock
        self._seconds += seconds
        # Slowly, since blocks may come late or in bursts.
        most = _SLEW * seconds
        self._origin += min(max(self._by_the_clock - self._origin, -most), most)
        if abs(self._by_the_clock - self._steady_from) < _JITTER:
            self._steady_for += seconds
        else:
            self._steady_from, self._steady_for = self._by_the_clock, 0.0

    def moment(self, start: float, end: float) -> Moment:
        """All the time in which these seconds of the stream may have been heard."""
        keeps_pace = self._steady_for >= _STEADY
        most_late = _MOST_LATE_KEEPING_PACE if keeps_pace else _MOST_LATE_CATCHING_UP
        earliest = max(self._origin, self._by_the_clock - most_late)
        latest = max(self._origin, self._by_the_clock)
        return Moment(earliest + start, latest + end, self._since)
