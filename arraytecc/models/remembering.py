"""What judging asks of a memory of earlier takes. `detection` has the one that answers."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple, Protocol, runtime_checkable

from arraytecc.audio.cutting import Stretches
from arraytecc.audio.recording import Recording
from arraytecc.dsp.signal import Floats


class Moment(NamedTuple):
    """When a listener heard an utterance, and `since` when it has listened. All are Unix times."""

    start: float
    end: float
    since: float


@dataclass(frozen=True)
class Occasion:
    """How a take came to be heard. Takes of one `event`, or of one `moment`, are no copies."""

    name: str = ""
    event: str = ""
    source: str = ""  # Tells one listener, or one scoring job, from all others.
    moment: Moment | None = None


class Copy(NamedTuple):
    """The name of the `original`, and the `part` that matches it if much else does not."""

    original: str
    part: Stretches


class Keeper(Protocol):
    """Keeps takes, and looks them up."""

    def free_stretches(self, microphones: Recording) -> Floats:
        """Where none of the sounds to ignore is audible: (stretch, [start, end]) in seconds."""

    def hear(self, recording: Recording, occasion: Occasion, *, accepted: bool) -> Copy | None:
        """Look a recording up, and remember it if it is speech and no copy."""

    def count_from(self, source: str) -> int:
        """The number of takes that came from one source."""

    def take_back(self, source: str, but: Collection[str] = ()) -> None:
        """Forget what came from one source, `but` for the takes of these names."""


@runtime_checkable
class Remembering(Protocol):
    """What users give as ``memory=``."""

    @property
    def keeper(self) -> Keeper:
        """The side of it that a judge speaks to."""
