"""What a worker does with a batch of recordings: read, compute, and write shards."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from arraytecc.audio.facts import measure_facts
from arraytecc.audio.geometry import DEVICES
from arraytecc.audio.reading import open_recording
from arraytecc.batch.shards import Outcome, write_shard
from arraytecc.batch.store import is_store
from arraytecc.errors import collecting_warnings, warn
from arraytecc.features.base import Feature
from arraytecc.features.teager.pipeline import GaborFeature

_SHARD_BYTES = 64 << 20


class Row(NamedTuple):
    """One recording to extract."""

    id: str
    path: str
    device: str
    fingerprint: str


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


def analyse(row: Row, feature: Feature, *, selection_only: bool = False) -> Outcome:
    """Compute one recording; whatever is wrong with it becomes its recorded reason."""
    outcome = Outcome(row.id, row.fingerprint)
    with collecting_warnings() as messages:
        try:
            recording = open_recording(files_of(row.path), dtype=feature.dtype)
            device, found = DEVICES.get(row.device), len(recording.channels)
            if device and device.n_channels != found:
                warn(f"It has {found} channels, but device {device.name} has {device.n_channels}.")
            feature.analysed_length(recording.signal.length, recording.sample_rate)
            if selection_only and isinstance(feature, GaborFeature):
                outcome.selection = feature.selection(recording)
            else:
                analysis = feature.compute(recording)
                outcome.values, outcome.selection = analysis.values, analysis.selection
                assert analysis.times is not None
                outcome.times = analysis.times
            outcome.duration, outcome.n_channels = recording.duration, found
            outcome.facts = measure_facts(feature.restrict(recording))
        except (ValueError, OSError) as error:
            outcome.error = str(error) or repr(error)
        except Exception as error:  # A decoder's own fault must not stop the other recordings.
            outcome.error = repr(error)
    outcome.warning = " ".join(messages)
    return outcome


@dataclass(frozen=True)
class Job:
    """The settings of one run of `extract`; calling it does one batch."""

    folder: Path
    number: int
    feature: Feature
    selection_only: bool

    def __call__(self, rows: list[Row]) -> Summary:
        if not is_store(self.folder):
            raise FileNotFoundError(
                f"A worker cannot see {self.folder}. Workers need the audio and the store on "
                f"a file system that they share, under the same paths."
            )
        summary, held, size = Summary(), list[Outcome](), 0
        for index, row in enumerate(rows, start=1):
            held.append(analyse(row, self.feature, selection_only=self.selection_only))
            size += 0 if held[-1].values is None else held[-1].values.nbytes
            if size >= _SHARD_BYTES or index == len(rows):
                summary.add(self.keep(held))
                held, size = [], 0
        return summary

    def keep(self, outcomes: list[Outcome]) -> Summary:
        """Write outcomes to the store."""
        try:
            write_shard(self.folder, self.number, self.feature, outcomes)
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
