"""95% confidence intervals, from resampling speakers where they are known and else trials."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtr, stdtrit

from arraytecc.errors import check_integer
from arraytecc.evaluation.metrics import Method, crossing, equal_error
from arraytecc.evaluation.threshold import Floats

Integers = NDArray[np.int64]
# Given brackets of thresholds and the resampled trials below both ends: those below the middle.
_CountBelow = Callable[[Integers, Integers, Integers, Integers, Integers], Integers]

MIN_SPEAKERS = 5
_MOST_FOR_JACKKNIFE = 10  # Speakers in the class that has the fewest.
_TAIL = 0.025


class Interval(NamedTuple):
    """The bounds of a figure, as fractions."""

    low: float
    high: float


def check_resampling(n_bootstrap: int, seed: int) -> None:
    """Refuse too few resamples to mean anything, or too many to wait for."""
    check_integer("seed", seed, 0)
    if n_bootstrap != 0:
        check_integer("n_bootstrap, unless 0,", n_bootstrap, 20, 100_000)


def resampler_of(
    classes: Sequence[pd.DataFrame], n_bootstrap: int, seed: int
) -> "Resampler | None":
    """The resampler of these classes' trials, unless one is empty or no interval is wanted."""
    if not n_bootstrap or any(part.empty for part in classes):
        return None
    speakers = [part.get("speaker", pd.Series("", index=part.index)) for part in classes]
    return Resampler(speakers, n_bootstrap=n_bootstrap, seed=seed)


class Resampler:
    """Draws of the trials of one or more classes, shared by all the figures of a group.

    `speakers` holds each class's speaker names, with "" where unknown. Speakers are the unit
    only if all are known and every class has `MIN_SPEAKERS`; `unit` says what was resampled.
    """

    def __init__(self, speakers: Sequence[pd.Series], *, n_bootstrap: int, seed: int) -> None:
        self._n, self._seed = n_bootstrap, seed
        self._sizes = [len(names) for names in speakers]
        codes, distinct = pd.factorize(pd.concat(speakers), sort=True)
        self._codes = np.split(codes, np.cumsum(self._sizes)[:-1])
        self._n_speakers = 0 if "" in distinct else len(distinct)
        self._fewest = min(len(np.unique(each)) for each in self._codes)
        self._weights: Integers | None = None
        if "" in distinct:
            self.unit = "trials"
        elif self._fewest < MIN_SPEAKERS:
            self.unit = "trials (too few speakers)"
        else:
            self.unit = "speakers"
            evenly = np.full(len(distinct), 1 / len(distinct))
            weights = self._generator().multinomial(len(distinct), evenly, size=n_bootstrap)
            whole = [weights[:, np.unique(each)].any(axis=1) for each in self._codes]
            self._weights = weights[np.all(whole, axis=0)]

    def eer(self, genuine: Floats, spoof: Floats, method: Method) -> Interval:
        """Return the interval of the equal error rate."""
        if method == "interpolated":
            draws = self.eers_by_bisection(genuine, spoof)
        else:
            draws = self.eers_one_by_one(genuine, spoof, method)
        return self._interval(draws, equal_error(genuine, spoof, method))

    def mean_rate(self, marks: Sequence[NDArray[np.bool_]]) -> Interval:
        """Return the interval of the share of marked trials, averaged over the classes."""
        generator, rates = self._generator(), []
        for marked, codes in zip(marks, self._codes, strict=True):
            if self._weights is None:
                rates.append(generator.binomial(marked.size, marked.mean(), self._n) / marked.size)
            else:
                rates.append(self._drawn(codes[marked]) / self._drawn(codes))
        return self._interval(np.mean(rates, axis=0), float(np.mean([m.mean() for m in marks])))

    def difference(self, measure: Callable[..., float], estimate: float) -> Interval:
        """Return the interval of `measure`, which takes each class's resampled positions.

        Whatever it compares is measured on the same trials, so their luck cancels.
        """
        generator = self._generator()
        if self._weights is None:
            drawn = ([generator.integers(n, size=n) for n in self._sizes] for _ in range(self._n))
        else:
            drawn = (
                [np.repeat(np.arange(c.size), row[c]) for c in self._codes] for row in self._weights
            )
        low, high = self._quantiles(np.array([measure(*positions) for positions in drawn]))
        return Interval(min(low, estimate), max(high, estimate))

    def jackknife(self, measure: Callable[..., float], estimate: float) -> Interval | None:
        """Return Student's interval of `measure` from leaving out each of a few speakers in turn.

        A bootstrap of so few is too narrow. There is none if a class has only one speaker.
        """
        n = self._n_speakers
        if not n or not 1 < self._fewest <= _MOST_FOR_JACKKNIFE:
            return None
        others = ([np.flatnonzero(codes != out) for codes in self._codes] for out in range(n))
        error = np.sqrt((n - 1) * np.var([measure(*positions) for positions in others]))
        reach = float(stdtrit(self._fewest - 1, 1 - _TAIL) * error)
        return Interval(estimate - reach, estimate + reach)

    def eers_one_by_one(self, genuine: Floats, spoof: Floats, method: Method) -> Floats:
        """Return each resample's EER by building the resample."""
        generator, classes = self._generator(), (genuine, spoof)
        if self._weights is None:
            ordered = [np.sort(scores) for scores in classes]
            resamples = ([generator.choice(s, s.size) for s in ordered] for _ in range(self._n))
        else:
            pairs = list(zip(classes, self._codes, strict=True))
            resamples = ([np.repeat(s, row[codes]) for s, codes in pairs] for row in self._weights)
        return np.array([equal_error(live, attacks, method) for live, attacks in resamples])

    def eers_by_bisection(self, genuine: Floats, spoof: Floats) -> Floats:
        """Return each resample's interpolated EER without building it.

        FRR − FAR rises with the threshold, so bisection finds the crossing, in all resamples at
        once, from the counts at about 20 thresholds each.
        """
        distinct, ranks = np.unique(np.concatenate([genuine, spoof]), return_inverse=True)
        generator = self._generator()
        classes = zip(np.split(ranks, [genuine.size]), self._codes, strict=True)
        counters = [self._counter(*each, distinct.size, generator) for each in classes]
        totals = np.array([self._drawn(codes) for codes in self._codes])  # (class, resample)
        low = np.zeros(totals.shape[1], dtype=np.int64)
        high, below_low, below_high = low + distinct.size, np.zeros_like(totals), totals
        while (high - low > 1).any():
            middle = (low + high) // 2
            ends = zip(counters, below_low, below_high, strict=True)
            below = np.array([count(low, middle, high, *counts) for count, *counts in ends])
            past = below[0] * totals[1] >= (totals[1] - below[1]) * totals[0]
            low, below_low = np.where(past, low, middle), np.where(past, below_low, below)
            high, below_high = np.where(past, middle, high), np.where(past, below, below_high)
        before, after = below_low / totals, below_high / totals
        return crossing(1 - before[1], before[0], 1 - after[1], after[0])

    def _counter(
        self, ranks: Integers, codes: Integers, n_ranks: int, generator: np.random.Generator
    ) -> _CountBelow:
        if self._weights is None:
            return _count_drawn_trials(ranks, n_ranks, generator)
        return _count_drawn_speakers(ranks, codes, n_ranks, self._weights)

    def _drawn(self, codes: Integers) -> Integers:
        """Return how many of these trials each resample holds."""
        if self._weights is None:
            return np.full(self._n, codes.size)
        return self._weights @ np.bincount(codes, minlength=self._weights.shape[1])

    def _generator(self) -> np.random.Generator:
        return np.random.default_rng(self._seed)

    def _quantiles(self, draws: Floats) -> list[float]:
        tail = _TAIL
        if self._weights is not None:
            # Plain percentiles are too narrow for few units; widen them as Student's t would.
            n = self._fewest
            tail = ndtr(stdtrit(n - 1, _TAIL) * np.sqrt(n / (n - 1)))
        return np.quantile(draws, [tail, 1 - tail]).tolist()

    def _interval(self, draws: Floats, estimate: float) -> Interval:
        low, high = self._quantiles(draws)
        # Resampling cannot show errors that never occurred. A rate this high still gives none
        # in the smallest class one time in forty.
        unseen = 1 - _TAIL ** (1 / min(self._sizes))
        return Interval(float(min(low, estimate, 1 - unseen)), float(max(high, estimate, unseen)))


def _count_drawn_trials(
    ranks: Integers, n_ranks: int, generator: np.random.Generator
) -> _CountBelow:
    """The draws that fall in a bracket divide binomially at its middle."""
    original = np.searchsorted(np.sort(ranks), np.arange(n_ranks + 1))

    def count(
        low: Integers, middle: Integers, high: Integers, below_low: Integers, below_high: Integers
    ) -> Integers:
        share = (original[middle] - original[low]) / np.maximum(original[high] - original[low], 1)
        return below_low + generator.binomial(below_high - below_low, share)

    return count


def _count_drawn_speakers(
    ranks: Integers, codes: Integers, n_ranks: int, weights: Integers
) -> _CountBelow:
    """Each speaker's trials below a threshold count as often as the speaker was drawn."""
    keys = np.sort(codes * n_ranks + ranks)
    starts = np.arange(weights.shape[1])[:, None] * n_ranks
    earlier = np.searchsorted(keys, starts)

    def count(_low: Integers, middle: Integers, *_: Integers) -> Integers:
        thresholds, which = np.unique(middle, return_inverse=True)
        own = np.searchsorted(keys, starts + thresholds) - earlier  # (speaker, threshold)
        return np.einsum("rs,sr->r", weights, own[:, which])

    return count
