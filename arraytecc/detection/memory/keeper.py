"""Keeping takes in the memory's database, and looking a recording up among them."""

import sqlite3
import time
from collections.abc import Collection, Mapping
from datetime import datetime

import numpy as np

from arraytecc.audio.playback import Playback, Timing, free_stretches
from arraytecc.audio.recording import Recording
from arraytecc.detection.memory.comparing import matching_frames
from arraytecc.detection.memory.database import Database, again_if_replaced, new_key
from arraytecc.detection.memory.index import SketchIndex
from arraytecc.detection.memory.traces import HOP, N_WORDS, Sound, Trace, Words, sound_of
from arraytecc.dsp.signal import SAMPLE_RATE, Floats
from arraytecc.models.remembering import Copy, Occasion

_N_CANDIDATES, _N_AT_ANY_SPEED = 14, 1
_LONGEST_NAME = 500
_CLOCK_SLACK = 0.5  # Seconds by which two listeners may disagree on the time.
# A match is one of a part if it leaves out this share of the speech, or as long as a short word.
_MUCH, _SHORT_WORD = 0.3, 0.2 * SAMPLE_RATE / HOP
SAMPLE_TYPE = np.dtype("<f2")  # Of a sound to ignore, which is kept at 16 kHz.


class Keeper:
    """`capacity` is the number of takes that it keeps, by whether they were accepted."""

    def __init__(self, database: Database, capacity: Mapping[bool, int]) -> None:
        self._database, self._capacity, self._index = database, capacity, SketchIndex()

    def free_stretches(self, microphones: Recording) -> Floats:
        """Where none of the sounds to ignore is audible: (stretch, [start, end]) in seconds."""
        with self._database.transaction() as database:
            stored = database.execute("SELECT samples FROM ignored").fetchall()
        rows = (np.frombuffer(each, SAMPLE_TYPE).astype(np.float32)[None] for (each,) in stored)
        sounds = (Recording.of(each, SAMPLE_RATE) for each in rows)
        return free_stretches(microphones, [Playback(each, Timing.ANYWHERE) for each in sounds])

    @again_if_replaced
    def hear(self, recording: Recording, occasion: Occasion, *, accepted: bool) -> Copy | None:
        """Look a recording up, and remember it if it is speech and no copy."""
        if (sound := sound_of(recording)) is None:
            return None
        # As one step, or two copies that come at once would both be new.
        with self._database.transaction(writing=True) as database:
            copy = self.look_up(database, sound, occasion)
            if copy is None and sound.has_speech:
                self.keep(database, sound, occasion, accepted=accepted)
        return copy

    def count_from(self, source: str) -> int:
        """The number of takes that came from one source."""
        with self._database.transaction() as database:
            query = "SELECT count(*) FROM takes WHERE source = ?"
            return int(database.execute(query, [label(source)]).fetchone()[0])

    @again_if_replaced
    def take_back(self, source: str, but: Collection[str] = ()) -> None:
        """Forget what came from one source, `but` for the takes of these names."""
        spared = set(map(label, but))
        with self._database.transaction(writing=True) as database:
            own = database.execute("SELECT key, name FROM takes WHERE source = ?", [label(source)])
            keys = [(key,) for key, name in own if name not in spared]
            database.executemany("DELETE FROM takes WHERE key = ?", keys)

    def look_up(self, database: sqlite3.Connection, sound: Sound, on: Occasion) -> Copy | None:
        """The earlier take that a sound is a copy of, among those of other occasions."""
        self._catch_up(database)
        query = (
            "SELECT name, signs, sketch, event, source, time, start, end FROM takes WHERE key = ?"
        )
        rank = 0
        for found in self._index.nearest(sound, _N_CANDIDATES):
            name, signs, sketch, *heard = database.execute(query, [found.key]).fetchone()
            if _is_one_occasion(on, *heard):
                continue
            trace = Trace(np.frombuffer(signs, np.uint8), self._words(sketch))
            if frames := matching_frames(sound, trace, found, any_speed=rank < _N_AT_ANY_SPEED):
                start, end = (
                    sound.start + n * HOP / SAMPLE_RATE for n in (frames.start, frames.stop)
                )
                unmatched = sound.spoken.sum() - sound.spoken[frames].sum()
                is_part = unmatched > min(_MUCH * sound.spoken.sum(), _SHORT_WORD)
                is_part &= trace.is_whole  # An excerpt cannot tell where a match ends.
                return Copy(name.decode(errors="replace"), ((start, end),) if is_part else ())
            rank += 1
        return None

    def keep(
        self, database: sqlite3.Connection, sound: Sound, on: Occasion, *, accepted: bool
    ) -> None:
        """Remember a sound, and forget the oldest of its kind if there are too many."""
        trace = sound.trace()
        name = on.name or "the take of " + datetime.now().isoformat(" ", "milliseconds")
        start, end, _ = on.moment or (None, None, None)
        row = {
            "key": new_key(database),
            "accepted": accepted,
            "name": label(name),
            "sketch": trace.sketch.tobytes(),
            "signs": trace.signs.tobytes(),
            "event": label(on.event),
            "source": label(on.source),
            "time": time.time(),
            "start": start,
            "end": end,
        }
        if on.event:  # A request that is sent again needs no more room.
            database.execute("DELETE FROM takes WHERE event = :event AND sketch = :sketch", row)
        database.execute(f"INSERT INTO takes ({', '.join(row)}) VALUES (:{', :'.join(row)})", row)
        database.execute(
            "DELETE FROM takes WHERE key IN"
            " (SELECT key FROM takes WHERE accepted = ? ORDER BY key DESC LIMIT -1 OFFSET ?)",
            [accepted, self._capacity[accepted]],
        )

    def _catch_up(self, database: sqlite3.Connection) -> None:
        """Make the index that of the file, which others may have changed or even replaced."""
        kept = {key for (key,) in database.execute("SELECT key FROM takes")}
        query = "SELECT sketch FROM takes WHERE key = ?"
        added = {key: database.execute(query, [key]).fetchone() for key in self._index.lacks(kept)}
        if None in added.values():
            raise self._database.damaged("it has lost a take that it lists")
        self._index.update({key: self._words(*row) for key, row in added.items()}, kept)

    def _words(self, sketch: object) -> Words:
        if not isinstance(sketch, bytes) or not sketch or len(sketch) % (8 * N_WORDS):
            raise self._database.damaged("a take makes no sense")
        return np.frombuffer(sketch, "<u8").reshape(N_WORDS, -1)


def label(text: str) -> bytes:
    """Text as the database keeps it."""
    return text[-_LONGEST_NAME:].encode(errors="replace")


def _is_one_occasion(
    ours: Occasion, event: bytes, source: bytes, kept_at: float, start: float | None, end: float
) -> bool:
    """Whether a stored take is the same sound, heard elsewhere or checked before."""
    if ours.event and label(ours.event) == event:
        return True
    if ours.moment is None or start is None or label(ours.source) == source:
        return False
    overlap = min(end, ours.moment.end) - max(start, ours.moment.start)
    return overlap > -_CLOCK_SLACK and ours.moment.since <= kept_at
