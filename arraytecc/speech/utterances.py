"""Cutting a live stream into utterances."""

from collections.abc import Iterator

import numpy as np

from arraytecc.dsp.signal import Floats
from arraytecc.errors import InputError
from arraytecc.speech.finding import Finder, speech_runs, step_of, strongest
from arraytecc.speech.network import CONTEXT, STEP, speech_odds

LONGEST = 15.0  # Seconds; unbroken speech is cut here.
_MOST_SAMPLES = 8_000_000  # A second, over all channels; their buffer then takes 1 GB.

# All in frames of 20 ms.
_TICK = 2  # The stream is looked at at these fixed times, so no size of block changes a result.
_PAUSE = 19  # So long a pause ends an utterance.
_BEFORE, _AFTER = 10, 5  # Kept around the speech.
_LONGEST = round(LONGEST / STEP)


class Segmenter:
    """Takes (channel, time) blocks, and gives each utterance's first sample and its samples.

    The last `n_carried` channels are cut with the others, but speech is not looked for in them.
    """

    def __init__(
        self, sample_rate: int, n_channels: int, dtype: str, finder: Finder, n_carried: int = 0
    ) -> None:
        if sample_rate * n_channels > _MOST_SAMPLES:
            raise InputError(
                f"{n_channels} channels at {sample_rate} Hz are {sample_rate * n_channels:,} "
                f"samples a second, and the limit for listening is {_MOST_SAMPLES:,}. Keep fewer "
                "channels with --channels (channels=), or record at a lower rate."
            )
        self._finder, self._n_heard = finder, n_channels - n_carried
        self._step = step_of(sample_rate)
        room = 2 * (_LONGEST + _BEFORE + 2 * CONTEXT + 2 * _TICK) * self._step
        self._held = np.zeros((n_channels, room), dtype)
        self._held_from = self._n_samples = 0
        self._first = 0  # The first frame that may yet belong to an utterance.
        self._odds: Floats = np.empty(0)  # From that frame on; the latest may still change.

    def push(self, block: Floats) -> Iterator[tuple[int, Floats]]:
        """Add samples, and yield the utterances that have ended."""
        tick = _TICK * self._step
        while block.shape[1]:
            part, block = np.split(block, [tick - self._n_samples % tick], axis=1)
            self._hold(part)
            if self._n_samples % tick == 0:
                self._update_odds()
                yield from self._ended(final=False)

    def finish(self) -> Iterator[tuple[int, Floats]]:
        """Yield the utterance that the end of the stream broke off, if any."""
        return self._ended(final=True)

    def before(self, first: int) -> Floats:
        """The 0.8 s that led up to the utterance which was just yielded, or as much as there is."""
        return self._span(max(0, first - 2 * CONTEXT * self._step), first)

    def _hold(self, part: Floats) -> None:
        used = self._n_samples - self._held_from
        if used + part.shape[1] > self._held.shape[1]:
            kept = used - ((self._first - 2 * CONTEXT - _TICK) * self._step - self._held_from)
            self._held[:, :kept] = self._held[:, used - kept : used].copy()
            self._held_from, used = self._n_samples - kept, kept
        self._held[:, used : used + part.shape[1]] = part
        self._n_samples += part.shape[1]

    def _span(self, start: int, stop: int) -> Floats:
        return self._held[:, start - self._held_from : stop - self._held_from]

    def _update_odds(self) -> None:
        """Judge the latest frames again, now that more has followed them."""
        now = self._n_samples // self._step - 1  # The last frame is not whole yet.
        start = now - 2 * CONTEXT - _TICK
        begin = start * self._step - self._step // 2
        rows = self._span(max(begin, self._held_from), self._n_samples)
        samples = strongest(rows[: self._n_heard])
        samples = np.pad(samples - samples.mean(), (max(self._held_from - begin, 0), 0))
        renewed = max(start + CONTEXT, self._first)
        odds = speech_odds(samples, self._step, self._finder.version)[0]
        self._odds = np.concatenate(
            [self._odds[: renewed - self._first], odds[renewed - start : now - start]]
        )

    def _ended(self, *, final: bool) -> Iterator[tuple[int, Floats]]:
        runs, now = speech_runs(self._odds, self._finder.faint), len(self._odds)
        if not len(runs):
            self._drop(max(0, now - _BEFORE - 2 * CONTEXT))
            return
        start, stop = max(0, runs[0, 0] - _BEFORE), runs[-1, 1] + _AFTER
        if min(stop, now) - start >= _LONGEST:
            stop = start + _LONGEST
        elif now - runs[-1, 1] < _PAUSE and not final:
            self._drop(start)
            return
        first, last = ((self._first + frame) * self._step for frame in (start, stop))
        yield first, self._span(first, min(last, self._n_samples)).copy()
        self._drop(min(stop, now))

    def _drop(self, count: int) -> None:
        self._first, self._odds = self._first + count, self._odds[count:]
