"""What a worker does with a batch of recordings: read, compute, and write shards."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from arraytecc.audio.geometry import DEVICES
from arraytecc.audio.recording import Recording
from arraytecc.batch.shards import FORMAT_VERSION, Outcome, write_shard
from arraytecc.batch.store import HEADER, is_store
from arraytecc.codes import Code, Message
from arraytecc.corpora.rows import Row, open_row
from arraytecc.errors import collecting_warnings, noting_faults, warn
from arraytecc.features.base import Feature
from arraytecc.features.facts import facts_of
from arraytecc.features.teager.pipeline import GaborFeature
from arraytecc.files import write_text

_SHARD_BYTES = 64 << 20


@dataclass
class Summary:
    """All that returns to the client: counts, and messages by id."""

    computed: int = 0
    reused: int = 0
    seconds: float = 0.0
    failures: dict[str, str] = field(default_factory=dict)
    warnings: dict[str, list[Message]] = field(default_factory=dict)

    def add(self, other: "Summary") -> None:
        """Count another batch in."""
        self.computed += other.computed
        self.seconds += other.seconds
        self.failures |= other.failures
        self.warnings |= other.warnings


@dataclass(frozen=True)
class Target:
    """A store to fill, and the number of this run of `extract` in it."""

    folder: Path
    feature: Feature
    number: int = 0
    selection_only: bool = False
    compact: bool = False

    def write_header(self) -> None:
        """Begin the store, or note this run in it."""
        header = {
            "format_version": FORMAT_VERSION,
            "settings": json.loads(self.feature.settings),
            "selection_only": self.selection_only,
            "compact": self.compact,
            "job": self.number,
        }
        write_text(self.folder / HEADER, json.dumps(header, indent=2) + "\n")

    def check_in_sight(self) -> None:
        """Refuse to work on a machine that does not have the store."""
        if not is_store(self.folder):
            raise FileNotFoundError(
                f"It cannot see {self.folder}. Workers need the audio and the store "
                f"on a file system that they share, under the same paths."
            )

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
            computed=sum(not each.faults.error for each in outcomes),
            seconds=sum(each.duration for each in outcomes),
            failures={each.id: each.faults.error for each in outcomes if each.faults.error},
            warnings={each.id: each.faults.warnings for each in outcomes if each.faults.warnings},
        )


def analyse(row: Row, targets: Sequence[Target]) -> list[Outcome]:
    """Compute one recording for each store; whatever is wrong becomes its recorded reason."""
    opened: dict[str, tuple[Recording, list[Message]]] = {}
    outcomes = []
    for target in targets:
        feature, outcome = target.feature, Outcome(row.id, row.fingerprint)
        with noting_faults() as faults:
            if feature.dtype not in opened:
                with collecting_warnings() as messages:
                    opened[feature.dtype] = replace(open_row(row, feature.dtype), kept={}), messages
            recording, messages = opened[feature.dtype]
            for message in messages:
                warn(message)
            _compute(recording, row.device, target, outcome)
        outcomes.append(replace(outcome, faults=faults))
    return outcomes


def _compute(recording: Recording, device_name: str, target: Target, outcome: Outcome) -> None:
    feature, device, found = target.feature, DEVICES.get(device_name), len(recording.channels)
    if device and device.n_channels != found:
        warn(
            f"It has {found} channels, but device {device.name} has {device.n_channels}.",
            Code.ODD_CHANNELS,
        )
    feature.analysed_length(recording.signal.length, recording.sample_rate)
    if target.selection_only and isinstance(feature, GaborFeature):
        outcome.selection = feature.selection(recording)
    else:
        analysis = (feature.compute_static if target.compact else feature.compute)(recording)
        outcome.values, outcome.times = analysis.values, analysis.times
        outcome.selection = analysis.selection
    outcome.duration, outcome.n_channels = recording.duration, found
    outcome.facts = facts_of(recording, feature)


@dataclass(frozen=True)
class Job:
    """One run of `extract`; calling it does one batch, and gives a summary for each store."""

    targets: tuple[Target, ...]

    def __call__(self, rows: list[Row]) -> list[Summary]:
        for target in self.targets:
            target.check_in_sight()
        summaries, held, size = [Summary() for _ in self.targets], list[list[Outcome]](), 0
        for index, row in enumerate(rows, start=1):
            held.append(analyse(row, self.targets))
            size += sum(0 if each.values is None else each.values.nbytes for each in held[-1])
            if size >= _SHARD_BYTES or index == len(rows):
                for target, summary, *outcomes in zip(self.targets, summaries, *held, strict=True):
                    summary.add(target.keep(outcomes))
                held, size = [], 0
        return summaries
