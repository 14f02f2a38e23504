"""Keeping the utterances that were heard, with a manifest."""

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd
import soundfile

from arraytecc.audio.cutting import only
from arraytecc.audio.numbering import Wiring
from arraytecc.audio.recording import Recording
from arraytecc.codes import Code, code_of
from arraytecc.corpora.manifest import FORMAT_VERSION, MANIFEST_NAME
from arraytecc.corpora.utterances import MICROPHONES, PLAYBACK, PREFIX, read_listed
from arraytecc.detection.listening import Utterance
from arraytecc.errors import InputError
from arraytecc.files import PathLike, as_path, replacing
from arraytecc.locks import owning
from arraytecc.tables.delimited import write_table

_PATTERN = f"{PREFIX}*.wav"


@contextmanager
def keeping(
    folder: PathLike, sample_rate: int, wiring: Wiring, label: str | None
) -> Iterator[Callable[[Utterance], None]]:
    """Yield a function that adds an utterance to `folder`, after those that are there.

    Only what was judged is kept, and so none of the device's own playback. The manifest notes the
    `wiring`. It has a `label` only if the user gives one, since a decision is not the truth.
    """
    folder = as_path(folder)
    manifest = folder / MANIFEST_NAME
    with owning(folder):
        table = read_listed(folder)
        if len(table) and "heard_as" not in table:
            raise InputError(f"{manifest} was not written by listen; give another folder.")
        rows = table.to_dict("records")
        microphones, playback = (" ".join(map(str, numbers)) for numbers in wiring)
        about = {"label": label, MICROPHONES: microphones, PLAYBACK: playback}
        about = {name: value for name, value in about.items() if value}
        names = {path.name for path in folder.glob(_PATTERN)} | {row["path"] for row in rows}

        def keep(utterance: Utterance) -> None:
            if code_of(utterance.reason) == Code.OWN_PLAYBACK:
                return
            samples = utterance.samples
            if wiring.playback and utterance.judged:
                whole = Recording.of(samples, sample_rate)
                samples = only(whole, np.subtract(utterance.judged, utterance.start)).signal.load()
            number = len(names) + 1
            while (name := _PATTERN.replace("*", f"{number:05}")) in names:
                number += 1
            names.add(name)
            sound = io.BytesIO()  # libsndfile would not report a full disk as what it is.
            soundfile.write(sound, samples.T, sample_rate, "FLOAT", format="WAV")
            with replacing(folder / name) as partial:
                partial.write_bytes(sound.getbuffer())
            times = {"start": f"{utterance.start:.3f}", "end": f"{utterance.end:.3f}"}
            rows.append({"path": name, **times, "heard_as": utterance.decision, **about})
            listed = pd.DataFrame(rows).fillna("")
            write_table(listed, manifest, version=FORMAT_VERSION, overwrite=True)

        yield keep
