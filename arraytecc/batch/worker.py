"""What a worker does with a batch of recordings: read, compute, and write shards."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from arraytecc.audio.facts import Facts, measure_facts
from arraytecc.audio.geometry import DEVICES
from arraytecc.audio.reading import open_recording
from arraytecc.audio.recording import Dtype, Recording
from arraytecc.batch.shards import Outcome, write_shard
from arraytecc.batch.store import is_store
from arraytecc.errors import InputError, OwnCodeError, collecting_warnings, warn
from arraytecc.features.base import Feature
from arraytecc.features.teager.pipeline import GaborFeature

_MOST_OVERRUN = 0.05  # Seconds by which a rounded stretch may pass the end of its file.
_SHARD_BYTES = 64 << 20


class Row(NamedTuple):
    """One recording to extract."""

    id: str
    path: str
    device: str
    fingerprint: str
    stretch: tuple[float, float] | None = None  # The offset and the duration, in seconds.


@dataclass
class Summary:
    """All that returns to the client: counts, and messages by id."""

    computed: int = 0
    seconds: float = 0.0
    failures: dict[str, str] = field(default_factory=dict)
    warnings: dict[str, str] = field(default_factory=dict)

    def add(self, other: "Summary") -> None:
        """Count another batch in."""
        self.computed += other.computed
        self.seconds += other.seconds
        self.failures |= other.failures
        self.warnings |= other.warnings


def files_of(path: str) -> list[str]:
    """The files in a manifest's cell, which joins those of several microphones with ``|``."""
    return [path] if "|" not in path or Path(path).is_file() else path.split("|")


def open_row(row: Row, dtype: Dtype = "float32") -> Recording:
    """Open the recording, or the stretch of one, that a row names."""
    if row.stretch is None:
        return open_recording(files_of(row.path), dtype=dtype)
    whole = open_recording(files_of(row.path), dtype=dtype, most_in_memory=0)
    offset, seconds = row.stretch
    if offset >= whole.duration:
        raise InputError(f"{row.path} lasts {whole.duration:.3f} s, and offset is {offset:g}.")
    if whole.duration + _MOST_OVERRUN < offset + seconds < math.inf:
        warn(f"{row.path} ends at {whole.duration:.3f} s, before offset plus duration.")
    return replace(
        whole.stretch(offset, min(seconds, whole.duration)), name=f"{whole.name}@{offset}"
    )


@dataclass(frozen=True)
class Target:
    """A store to fill, and the number of this run of `extract` in it."""

    folder: Path
    feature: Feature
    number: int = 0
    selection_only: bool = False
    compact: bool = False

    def keep(self, outcomes: list[Outcome]) -> Summary:
        """Write outcomes to the store."""
        try:
            write_shard(self.folder, self.number, self.feature, outcomes, self.compact)
        except OSError as error:
            raise OSError(
                f"Cannot write to {self.folder}: {error.strerror or error}. What is finished is "
                f"kept; put that right, and the same command goes on from there."
            ) from None
        return Summary(
            computed=sum(not outcome.error for outcome in outcomes),
            seconds=sum(outcome.duration for outcome in outcomes),
            failures={outcome.id: outcome.error for outcome in outcomes if outcome.error},
            warnings={outcome.id: outcome.warning for outcome in outcomes if outcome.warning},
        )


def analyse(row: Row, targets: Sequence[Target]) -> list[Outcome]:
    """Compute one recording for each store; whatever is wrong becomes its recorded reason."""
    opened: dict[str, tuple[Recording, list[str]]] = {}
    outcomes = []
    for target in targets:
        feature, outcome = target.feature, Outcome(row.id, row.fingerprint)
        with noting_faults(outcome):
            if feature.dtype not in opened:
                with collecting_warnings() as messages:
                    opened[feature.dtype] = replace(open_row(row, feature.dtype), kept={}), messages
            recording, messages = opened[feature.dtype]
            for message in messages:
                warn(message)
            _compute(recording, row.device, target, outcome)
        outcomes.append(outcome)
    return outcomes


@contextmanager
def noting_faults(outcome: Outcome) -> Iterator[None]:
    """Put one recording's error and warnings in its outcome, so that the others go on."""
    with collecting_warnings() as messages:
        try:
            yield
        except OwnCodeError:
            raise
        except (ValueError, OSError) as error:
            outcome.error = str(error) or repr(error)
        except Exception as error:  # A decoder's own fault.
            outcome.error = repr(error)
    outcome.warning = "\n".join(dict.fromkeys(messages))


def _compute(recording: Recording, device_name: str, target: Target, outcome: Outcome) -> None:
    feature, device, found = target.feature, DEVICES.get(device_name), len(recording.channels)
    if device and device.n_channels != found:
        warn(f"It has {found} channels, but device {device.name} has {device.n_channels}.")
    feature.analysed_length(recording.signal.length, recording.sample_rate)
    if target.selection_only and isinstance(feature, GaborFeature):
        outcome.selection = feature.selection(recording)
    else:
        analysis = (feature.compute_static if target.compact else feature.compute)(recording)
        outcome.values, outcome.times = analysis.values, analysis.times
        outcome.selection = analysis.selection
    outcome.duration, outcome.n_channels = recording.duration, found
    outcome.facts = facts_of(recording, feature)


def facts_of(recording: Recording, feature: Feature) -> Facts:
    """The facts of the channels and the time that a feature uses."""
    used = feature.restrict(recording)
    return used.once("facts", lambda: measure_facts(used))


@dataclass(frozen=True)
class Job:
    """One run of `extract`; calling it does one batch, and gives a summary for each store."""

    targets: tuple[Target, ...]

    def __call__(self, rows: list[Row]) -> list[Summary]:
        for target in self.targets:
            if not is_store(target.folder):
                raise FileNotFoundError(
                    f"A worker cannot see {target.folder}. Workers need the audio and the store "
                    f"on a file system that they share, under the same paths."
                )
        summaries, held, size = [Summary() for _ in self.targets], list[list[Outcome]](), 0
        for index, row in enumerate(rows, start=1):
            held.append(analyse(row, self.targets))
            size += sum(0 if each.values is None else each.values.nbytes for each in held[-1])
            if size >= _SHARD_BYTES or index == len(rows):
                for target, summary, *outcomes in zip(self.targets, summaries, *held, strict=True):
                    summary.add(target.keep(outcomes))
                held, size = [], 0
        return summaries
