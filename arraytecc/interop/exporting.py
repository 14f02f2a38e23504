"""Writing a store's features for Kaldi, NumPy or MATLAB, one recording at a time."""

import re
import shutil
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal, get_args

import numpy as np
import pandas as pd
from scipy.io import savemat

from arraytecc.batch.store import FeatureStore, as_store
from arraytecc.dsp.signal import Floats
from arraytecc.errors import InputError, check_choice
from arraytecc.files import PathLike
from arraytecc.progress import progress_bars
from arraytecc.tables.delimited import write_table
from arraytecc.tables.filtering import Where, filter_rows

Format = Literal["kaldi", "npz", "mat"]

FORMAT_VERSION = 1
LISTING = "exported.csv"


def export(
    store: FeatureStore | PathLike,
    out: PathLike,
    *,
    format: Format,
    where: Where = None,
    overwrite: bool = False,
    progress: bool = True,
) -> pd.DataFrame:
    """Write a store to the new folder `out`; return its manifest, with each recording's ``key``.

    ``"kaldi"`` gives ``feats.ark``, ``feats.scp``, ``utt2spk`` and their fellows, frames first.
    ``"npz"`` and ``"mat"`` give a file ``<key>`` for each recording, with its (row, time)
    ``features``, ``id`` and ``label``. A key is the id, where the format can hold that. The
    manifest is also written, as ``exported.csv``.

    >>> export("features/", "for-matlab/", format="mat")["key"][0]
    '1000001'
    """
    check_choice("format", format, get_args(Format))
    store, folder = as_store(store), Path(out).expanduser().absolute()
    _check_folder(folder, overwrite)
    rows = filter_rows(store.manifest, where).rename(columns={"key": "manifest_key"})
    unfit = r"\s" if format == "kaldi" else r'[\x00-\x1f/\\:*?"<>|]|^\.'
    rows = rows.assign(key=_keys(rows["id"], unfit)).sort_values(
        "key", key=lambda k: k.map(str.encode)
    )
    parts = store.singles(rows["id"])
    folder.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=".", dir=folder.parent) as name, progress_bars(progress) as bars:
        (whole := Path(name) / "export").mkdir()
        frames = (
            f for part in bars.track(parts, description="exporting") for _, f in part.recordings()
        )
        if format == "kaldi":
            _write_kaldi(whole, folder, rows, frames)
        else:
            _write_files(whole, format, rows, frames)
        write_table(rows, whole / LISTING, version=FORMAT_VERSION)
        folder.mkdir(exist_ok=True)
        for file in whole.iterdir():
            shutil.move(file, folder / file.name)
    return rows.reset_index(drop=True)


def _check_folder(folder: Path, overwrite: bool) -> None:
    if folder.is_file():
        raise NotADirectoryError(f"{folder} is a file; give the name of a folder.")
    if any(folder.glob("[!.]*")) and not overwrite:
        raise FileExistsError(
            f"{folder} is not empty. Choose another folder, or pass --overwrite (overwrite=True)."
        )


def _keys(names: Iterable[str], unfit: str) -> list[str]:
    """The names without what is `unfit`, numbered where they would then clash in any case."""
    keys, used = [], Counter[str]()
    for name in names:
        key = stem = re.sub(unfit, "_", name)[-200:]
        while used[key.casefold()]:
            used[stem.casefold()] += 1
            key = f"{stem}-{used[stem.casefold()]}"
        used[key.casefold()] += 1
        keys.append(key)
    return keys


def _write_files(folder: Path, format: str, rows: pd.DataFrame, frames: Iterable[Floats]) -> None:
    for row, values in zip(rows.to_dict("records"), frames, strict=True):
        content = {"features": values.T, "id": row["id"], "label": row.get("label", "")}
        with (folder / f"{row['key']}.{format}").open("wb") as file:
            if format == "mat":
                savemat(file, content)
            else:
                np.savez(file, **content)


def _write_kaldi(folder: Path, final: Path, rows: pd.DataFrame, frames: Iterable[Floats]) -> None:
    try:
        import kaldiio
    except ImportError:
        raise InputError("The kaldi format needs kaldiio: pip install '.[kaldi]'.") from None
    places, counts, keys = [], [], rows["key"].tolist()
    with (folder / "feats.ark").open("wb") as archive:
        for key, values in zip(keys, frames, strict=True):
            places.append(f"{final / 'feats.ark'}:{archive.tell() + len(key.encode()) + 1}")
            counts.append(len(values))
            kaldiio.save_ark(archive, {key: values})
    # Kaldi's way to say that a speaker is not known is to name it after the utterance.
    named = rows.get("speaker", rows["key"]).str.replace(r"\s", "_", regex=True)
    speakers = named.mask(named == "", rows["key"])
    by_speaker = (
        rows["key"].groupby(speakers).agg(" ".join).sort_index(key=lambda k: k.map(str.encode))
    )
    lists = {
        "feats.scp": zip(keys, places, strict=True),
        "utt2num_frames": zip(keys, counts, strict=True),
        "utt2spk": zip(keys, speakers, strict=True),
        "spk2utt": by_speaker.items(),
    }
    if "label" in rows:
        lists["utt2label"] = zip(keys, rows["label"].replace("", "-"), strict=True)
    for name, pairs in lists.items():
        (folder / name).write_text("".join(f"{a} {b}\n" for a, b in pairs), "utf-8", newline="")
