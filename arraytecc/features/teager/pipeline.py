"""The Gabor family: TECC, CTECC, SECC and the Teager-gram."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, get_args

import numpy as np
from numpy.typing import NDArray

from arraytecc.audio.recording import Recording, find_channel
from arraytecc.codes import Code
from arraytecc.dsp.alignment import ALIGNERS, aligned, arrival_times
from arraytecc.dsp.cepstrum import dct, log_energy
from arraytecc.dsp.energy import Operator
from arraytecc.dsp.filterbank import Filterbank, Scale, gabor
from arraytecc.dsp.filtered_energy import FilteredEnergy
from arraytecc.dsp.framing import Framing
from arraytecc.dsp.resampling import resample_signal
from arraytecc.dsp.selection import (
    ChannelRule,
    Levels,
    Named,
    PairRule,
    Pairs,
    choose,
    needs_pair_levels,
)
from arraytecc.dsp.signal import SAMPLE_RATE, Floats, Integers, Signal
from arraytecc.dsp.subband_energy import SubbandEnergy
from arraytecc.errors import InputError, check_choice, check_integer, some, warn
from arraytecc.features.base import NYQUIST, Analysis, Axis, Feature, Latest, Selection
from arraytecc.features.teager import own_rule
from arraytecc.features.teager.own_rule import OwnRule

CHANNEL_RULES: tuple[str, ...] = get_args(ChannelRule)
PAIR_RULES: tuple[str, ...] = get_args(PairRule)
REPLAY_RULES = ("mes", "cross-max")  # The thesis gives these 160 subbands and 70 coefficients.


@dataclass(frozen=True)
class Bands:
    """One recording behind the filterbank: its energies, with the labels of their rows."""

    energy: SubbandEnergy | FilteredEnergy
    recording: Recording
    axis: Axis
    length: int  # In samples.


@dataclass(frozen=True, kw_only=True)
class GaborFeature(Feature):
    """Log frame energies of the channel, or pair, chosen in each subband."""

    operator: ClassVar[Operator] = "teager"
    selects = True
    needs_whole: ClassVar[bool] = False  # Whether no stream can compute it.
    rules: ClassVar[tuple[str, ...]] = CHANNEL_RULES + PAIR_RULES

    select: ChannelRule | PairRule | Named = "max"
    pairs: Pairs = "ranked"
    n_subbands: int = 40
    scale: Scale = "linear"
    fmin: float = 10.0
    fmax: float = NYQUIST
    bandwidth: float | None = None
    window: float = 0.020
    hop: float = 0.010
    seed: int = 0
    align: bool = False
    aligner: int = Latest(max(ALIGNERS))

    def _analyse(self, signal: Signal, recording: Recording) -> Analysis:
        """The papers' block diagram. `prepare` has resampled; `compute` adds the deltas."""
        bands = self.split(signal, recording)  # Gabor filters, then the operator
        selection, p, q = self.choose(bands)  # Mean, then max or min
        static = self.frames(bands, p, q, self.compress)  # Framing, log, DCT
        return Analysis(static, selection)

    def frames(
        self,
        bands: Bands,
        p: Integers,
        q: Integers,
        compress: Callable[[Floats], Floats] = log_energy,
    ) -> Floats:
        """The compressed frame energies of rows `p` and `q`, which are (..., subband)."""
        done = 0
        for means in bands.energy.frame_means(p, q):
            rows = compress(means)
            if not done:  # Filled in place, so that an hour of frames needs no second copy.
                static = np.empty((*rows.shape[:-1], self.framing.count(bands.length)), rows.dtype)
            static[..., done : done + rows.shape[-1]] = rows
            done += rows.shape[-1]
        return static

    def compress(self, means: Floats) -> Floats:
        """From frames' mean energies to static rows."""
        return self._from_logs(log_energy(means))

    def _from_logs(self, logs: Floats) -> Floats:
        return logs

    def selection(self, recording: Recording) -> Selection:
        """The levels and the chosen channels alone, which needs no filtering."""
        return self.choose(self.split(*self.prepare(recording)))[0]

    def split(self, signal: Signal, recording: Recording) -> Bands:
        """Features that differ only in their rule share one transform and one ranking."""
        design = self.bank, self.operator, self.framing

        def filtered() -> SubbandEnergy:
            if not self.align:
                return SubbandEnergy(signal, *design)
            return SubbandEnergy(aligned(signal, self.arrivals(signal)), *design)

        energy = recording.once((self.preemphasis, self.align and self.aligner, *design), filtered)
        return Bands(energy, recording, self.subband_axis, signal.length)

    def arrivals(self, signal: Signal) -> Floats:
        """Each channel's arrival time in samples, which is found in the band of speech."""
        usual = resample_signal(signal, SAMPLE_RATE)
        return arrival_times(usual, version=self.aligner) * (self.analysis_rate / SAMPLE_RATE)

    def choose(self, bands: Bands, *, pairs: bool = False) -> tuple[Selection, Integers, Integers]:
        """Apply the rule; also return the chosen rows. With `pairs`, measure every pair too."""
        labels = bands.recording.channels
        rule = self.rule_for(labels)
        levels = bands.energy.levels(pairs=pairs or needs_pair_levels(rule, self.pairs))
        self._warn_of_silence(levels, labels)
        if isinstance(rule, OwnRule):
            p, q = rule.choose(levels.channels, levels.audible, labels, bands.axis)
        else:
            p, q = choose(levels, rule, self.pairs, self.draw_seed(bands.recording.random_key))
        return Selection(labels, levels.channels, labels[p], labels[q], levels.pairs), p, q

    def rule_for(self, labels: NDArray[Any]) -> str | Named:
        """The rule, with the rows of any channels that it names."""
        if isinstance(self.select, str):
            return self.select
        if isinstance(self.select, tuple):
            return find_channel(labels, self.select[0]), find_channel(labels, self.select[1])
        return find_channel(labels, self.select)

    def _warn_of_silence(self, levels: Levels, labels: NDArray[Any]) -> None:
        silent = labels[~levels.channels.any(axis=1)]
        if masked := set(labels[np.isnan(levels.channels).all(axis=1)]) & set(self.named_channels):
            warn(f"Channel {some(masked)} is masked throughout, so the result is NaN.")
        if len(silent) == len(labels):
            warn("The recording is digital silence.", Code.SILENT_CHANNEL)
        elif not isinstance(self.select, str):
            if named := [label for label in self.named_channels if label in silent]:
                warn(f"Channel {some(named)} is digital silence.", Code.SILENT_CHANNEL)
        elif len(silent):
            warn(
                f"Digital silence in channel {some(silent)}, which takes no part in the selection.",
                Code.SILENT_CHANNEL,
            )
        if self.select in PAIR_RULES and (len(levels.audible) or len(labels)) == 1:
            warn("With one channel there is no pair, so CTECC is TECC.", Code.ONE_CHANNEL)

    def draw_seed(self, key: int = 0) -> tuple[int, ...]:
        """`random` is seeded by `seed` and a recording's `random_key`; a stream by `seed`."""
        length, name = divmod(key, 1 << 32)
        return (self.seed, name, length) if key else (self.seed,)

    @property
    def versions(self) -> dict[str, bool]:
        return super().versions | {"aligner": self.align}

    @property
    def named_channels(self) -> tuple[int, ...]:
        """The channel, or the pair, that `select` names in place of a rule."""
        if isinstance(self.select, str):
            return ()
        return self.select if isinstance(self.select, tuple) else (self.select,)

    @property
    def uses_pairs(self) -> bool:
        """Whether `select` is a rule for pairs, or names one."""
        return self.select in PAIR_RULES or isinstance(self.select, tuple)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("align", self.align, (False, True))
        check_choice("aligner", self.aligner, ALIGNERS)
        rule: Any = self.select
        if callable(rule) or str(rule).startswith(own_rule.PREFIX):
            self._set("select", OwnRule.of(rule))
        elif isinstance(self.select, str):
            if self.select in CHANNEL_RULES + PAIR_RULES and self.select not in self.rules:
                other = "ctecc" if self.select in PAIR_RULES else "tecc"
                raise InputError(f"select={self.select!r} belongs to {other}, not {self.family}.")
            check_choice("select", self.select, self.rules)
        elif isinstance(rule, tuple | list):
            self._set("select", self._named_pair(rule))
        elif self.rules == PAIR_RULES:
            check_choice("select", self.select, self.rules)
        else:
            check_integer("select, as a channel,", self.select, 0)
        check_choice("pairs", self.pairs, get_args(Pairs))
        if self.pairs == "all" and self.select not in PAIR_RULES:
            raise InputError(f"pairs='all' needs a rule for pairs; got select={self.select!r}.")
        check_integer("seed", self.seed, 0)
        _ = self.bank, self.framing  # Each checks its own options.

    def _named_pair(self, pair: Sequence[Any]) -> tuple[int, int]:
        if any(isinstance(each, str) for each in pair):
            raise InputError(f"select takes one rule at a time, in a call each; got {pair!r}.")
        if self.rules == CHANNEL_RULES:
            raise InputError(f"select={pair!r} belongs to ctecc, not {self.family}.")
        if len(pair) != 2:
            raise InputError(f"select, as a pair, is two channels such as (0, 3); got {pair!r}.")
        for label in pair:
            check_integer("Each channel of select", label, 0)
        return int(pair[0]), int(pair[1])

    @cached_property
    def bank(self) -> Filterbank:
        """The filterbank."""
        return gabor(
            self.n_subbands, self.scale, self.fmin, self.fmax, self.bandwidth, self.analysis_rate
        )

    @cached_property
    def framing(self) -> Framing:
        """The frames."""
        return Framing.from_seconds(self.window, self.hop, self.analysis_rate)

    @property
    def subband_axis(self) -> Axis:
        """The subbands' centre frequencies."""
        return Axis("subband", self.bank.centres.copy(), "Hz")

    @property
    def static_axis(self) -> Axis:
        return self.subband_axis

    def as_spectrum(self) -> tuple[Floats, Floats]:
        return self.bank.centres, self._from_logs(np.eye(self.n_subbands))

    @property
    def shortest(self) -> int:
        return self.framing.window

    def frame_times(self, length: int) -> Floats:
        return self.framing.times(self.framing.count(length))


@dataclass(frozen=True, kw_only=True)
class TeagerGram(GaborFeature):
    """The Teager-gram, which the papers also call TEO-gram and Subband-TE."""

    family = "teager_gram"
    long_name = "log Teager energy"

    deltas: int = 0


@dataclass(frozen=True, kw_only=True)
class GaborCepstrum(GaborFeature):
    """The DCT of the log frame energies."""

    n_coefficients: int | None = None

    def _from_logs(self, logs: Floats) -> Floats:
        return dct(logs, self.n_coefficients or 0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.n_coefficients is None:
            self._set("n_coefficients", min(self._usual_coefficients(), self.n_subbands))
        check_integer(
            "n_coefficients (at most n_subbands)", self.n_coefficients, 1, self.n_subbands
        )

    def _usual_coefficients(self) -> int:
        return 40

    @cached_property
    def static_axis(self) -> Axis:
        return Axis("coefficient", np.arange(self.n_coefficients or 0))


@dataclass(frozen=True, kw_only=True)
class Tecc(GaborCepstrum):
    """Teager energy cepstral coefficients."""

    family = "tecc"
    long_name = "TECC"
    rules = CHANNEL_RULES


@dataclass(frozen=True, kw_only=True)
class Secc(GaborCepstrum):
    """Squared energy cepstral coefficients."""

    family = "secc"
    long_name = "SECC"
    rules = CHANNEL_RULES
    operator = "squared"


@dataclass(frozen=True, kw_only=True)
class Ctecc(GaborCepstrum):
    """Cross-Teager energy cepstral coefficients, with the sizes of its rule's task."""

    family = "ctecc"
    long_name = "CTECC"
    rules = PAIR_RULES

    select: ChannelRule | PairRule | Named = "mes"
    n_subbands: int | None = None  # type: ignore[assignment]
    window: float = 0.025

    def __post_init__(self) -> None:
        if self.n_subbands is None:
            self._set("n_subbands", 160 if self._for_replay else 40)
        super().__post_init__()

    def _usual_coefficients(self) -> int:
        return 70 if self._for_replay else 40

    @property
    def _for_replay(self) -> bool:
        return self.select in REPLAY_RULES
