"""Choosing a channel, or a pair of channels, in each subband."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from arraytecc.dsp.compiling import compiled
from arraytecc.dsp.signal import Floats, Integers

ChannelRule = Literal["max", "min", "random", "random-subband"]
PairRule = Literal["mes", "mies", "cross-max", "cross-min"]
Pairs = Literal["ranked", "all"]

_TIE = 8  # Levels this many roundings apart are equal.


@dataclass(frozen=True)
class Levels:
    """Mean energies: (channel, subband), and (channel, channel, subband) if pairs are needed."""

    channels: Floats
    pairs: Floats | None = None

    @property
    def audible(self) -> Integers:
        """The channels that are not digital silence."""
        return np.nonzero(self.channels.any(axis=1))[0]


def needs_pair_levels(rule: str | int, pairs: Pairs) -> bool:
    """Whether a rule compares pairs. MES need not: no pair's level exceeds both its channels'."""
    return rule == "mies" or (pairs == "all" and rule in ("cross-max", "cross-min"))


def choose(
    levels: Levels, rule: str | int, pairs: Pairs, seed: tuple[int, ...]
) -> tuple[Integers, Integers]:
    """Return the selected channel and its partner in each subband; equal if there is no pair."""
    n_channels, n_subbands = levels.channels.shape
    if not len(candidates := levels.audible):
        candidates = np.arange(n_channels)
    if isinstance(rule, int):
        return (np.full(n_subbands, rule),) * 2
    if rule in ("random", "random-subband"):
        draws = np.random.default_rng(seed).choice(candidates, n_subbands)
        return (np.full(n_subbands, draws[0]) if rule == "random" else draws,) * 2

    sign = 1 if rule in ("max", "mes", "cross-max") else -1
    merit = sign * levels.channels[candidates]
    first = _best(merit)
    if rule in ("max", "min", "mes") or len(candidates) == 1:
        return (candidates[first],) * 2

    bands = np.arange(n_subbands)
    best_channel = merit[first, bands]
    merit[first, bands] = -np.inf
    p, q = candidates[first], candidates[_best(merit)]
    if levels.pairs is None:
        return p, q
    if pairs == "all":
        lower, upper = candidates[np.array(np.triu_indices(len(candidates), k=1))]
        best = _best(sign * levels.pairs[lower, upper])
        p, q = lower[best], upper[best]
    if rule == "mies":
        pair_wins = _best(np.stack([best_channel, sign * levels.pairs[p, q, bands]])) == 1
        return np.where(pair_wins, p, candidates[first]), np.where(pair_wins, q, candidates[first])
    return p, q


@compiled
def _best(merit: Floats) -> Integers:
    """The first row that ties with the highest, in each column."""
    best = np.zeros(merit.shape[1], np.int64)
    for column in range(len(best)):
        top = merit[:, column].max()
        while merit[best[column], column] < top - _TIE * np.finfo(merit.dtype).eps * abs(top):
            best[column] += 1
    return best
