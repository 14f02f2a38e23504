"""Choosing a channel, or a pair of channels, in each subband."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from arraytecc.dsp.signal import Floats, Integers

ChannelRule = Literal["max", "min", "random", "random-subband"]
PairRule = Literal["mes", "mies", "cross-max", "cross-min"]
Pairs = Literal["ranked", "all"]
Named = int | tuple[int, int]  # One channel, or one pair, for every subband.

TIE = 8  # Levels this many roundings apart are equal.


@dataclass(frozen=True)
class Levels:
    """Mean energies: (channel, subband), and (channel, channel, subband) if pairs are needed.

    A level is NaN where the user has masked the channel, which is then no candidate.
    """

    channels: Floats
    pairs: Floats | None = None

    @property
    def audible(self) -> Integers:
        """The channels that are neither digital silence nor masked throughout."""
        return np.nonzero((self.channels > 0).any(axis=1))[0]


def needs_pair_levels(rule: str | Named, pairs: Pairs) -> bool:
    """Whether a rule compares pairs. MES need not: no pair's level exceeds both its channels'."""
    return rule == "mies" or (pairs == "all" and rule in ("cross-max", "cross-min"))


def choose(
    levels: Levels, rule: str | Named, pairs: Pairs, seed: tuple[int, ...]
) -> tuple[Integers, Integers]:
    """Return the selected channel and its partner in each subband; equal if there is no pair."""
    n_channels, n_subbands = levels.channels.shape
    if not isinstance(rule, str):
        first, second = rule if isinstance(rule, tuple) else (rule, rule)
        return np.full(n_subbands, first), np.full(n_subbands, second)
    if not len(candidates := levels.audible):
        candidates = np.arange(n_channels)
    if rule in ("random", "random-subband"):
        return (candidates[_drawn(levels.channels[candidates], rule, seed)],) * 2

    sign = 1 if rule in ("max", "mes", "cross-max") else -1
    merit = sign * levels.channels[candidates]
    best = _best(merit)
    if rule in ("max", "min", "mes") or len(candidates) == 1:
        return (candidates[best],) * 2

    bands = np.arange(n_subbands)
    best_channel = merit[best, bands]
    merit[best, bands] = np.nan
    p, q = candidates[best], candidates[_best(merit)]
    if levels.pairs is not None and pairs == "all":
        lower, upper = candidates[np.array(np.triu_indices(len(candidates), k=1))]
        best_pair = _best(sign * levels.pairs[lower, upper])
        p, q = lower[best_pair], upper[best_pair]
    alone = np.isnan(merit).all(axis=0)  # A mask has left no second channel.
    if levels.pairs is not None and rule == "mies":
        alone |= _best(np.stack([best_channel, sign * levels.pairs[p, q, bands]])) == 0
    return np.where(alone, candidates[best], p), np.where(alone, candidates[best], q)


def _drawn(levels: Floats, rule: str, seed: tuple[int, ...]) -> Integers:
    """A random row for each subband. Where that row is masked, the next one takes its place."""
    count, n_subbands = levels.shape
    draws = np.random.default_rng(seed).choice(np.arange(count), n_subbands)
    if rule == "random":
        draws[:] = draws[0]
    steps = (np.arange(count)[:, None] - draws) % count
    return np.where(np.isnan(levels), count, steps).argmin(axis=0)


def _best(merit: Floats) -> Integers:
    """The first row that ties with the highest, in each column. NaN never wins."""
    top = np.fmax.reduce(merit)
    return (merit >= top - TIE * np.finfo(merit.dtype).eps * np.abs(top)).argmax(axis=0)
