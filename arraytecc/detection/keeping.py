"""Keeping the utterances that were heard, with a manifest."""

import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import soundfile

from arraytecc.corpora.manifest import FORMAT_VERSION, MANIFEST_NAME
from arraytecc.detection.listening import Utterance
from arraytecc.errors import InputError
from arraytecc.files import PathLike, replacing
from arraytecc.locks import owning
from arraytecc.tables.delimited import read_table, write_table

_PATTERN = "utterance-*.wav"
_MICROPHONES = "microphones"


@contextmanager
def keeping(
    folder: PathLike, sample_rate: int, microphones: Sequence[int] | None, label: str | None
) -> Iterator[Callable[[Utterance], None]]:
    """Yield a function that adds an utterance to `folder`, after those that are there.

    The manifest notes which `microphones` of the device were kept, if not all. It has a `label`
    only if the user gives one, since a model's decision is not the truth.
    """
    folder = Path(folder).expanduser()
    manifest = folder / MANIFEST_NAME
    with owning(folder):
        table = _read(manifest)
        if len(table) and "heard_as" not in table:
            raise InputError(f"{manifest} was not written by listen; give another folder.")
        rows = table.to_dict("records")
        about = {"label": label, _MICROPHONES: " ".join(map(str, microphones or ()))}
        about = {name: value for name, value in about.items() if value}
        names = {path.name for path in folder.glob(_PATTERN)} | {row["path"] for row in rows}

        def keep(utterance: Utterance) -> None:
            number = len(names) + 1
            while (name := _PATTERN.replace("*", f"{number:05}")) in names:
                number += 1
            names.add(name)
            sound = io.BytesIO()  # libsndfile would not report a full disk as what it is.
            soundfile.write(sound, utterance.samples.T, sample_rate, "FLOAT", format="WAV")
            with replacing(folder / name) as partial:
                partial.write_bytes(sound.getbuffer())
            times = {"start": f"{utterance.start:.3f}", "end": f"{utterance.end:.3f}"}
            rows.append({"path": name, **times, "heard_as": utterance.decision, **about})
            listed = pd.DataFrame(rows).fillna("")
            write_table(listed, manifest, version=FORMAT_VERSION, overwrite=True)

        yield keep


def saved_microphones(files: Iterable[str]) -> dict[Path, tuple[int, ...]]:
    """The device's channels in each of these files that `keeping` saved with only some."""
    paths = {Path(file) for file in files if Path(file).match(_PATTERN)}
    found = {}
    for manifest in {path.with_name(MANIFEST_NAME) for path in paths}:
        for row in _read(manifest).to_dict("records"):
            if row.get(_MICROPHONES) and (path := manifest.parent / row["path"]) in paths:
                found[path] = tuple(map(int, re.findall(r"\d+", row[_MICROPHONES])))
    return found


def _read(manifest: Path) -> pd.DataFrame:
    if not manifest.exists():
        return pd.DataFrame()
    return read_table(manifest, key="path").rename(columns=str.lower)
