"""Which rows of a store's manifest train a model, and which are for development."""

import pandas as pd
from natsort import natsorted

from arraytecc.errors import InputError, collecting_warnings, some, warn
from arraytecc.models.classifiers.examples import digest
from arraytecc.tables.filtering import Where, filter_rows, filtered_columns

_MOST_CLASSES = 100


def split_rows(
    manifest: pd.DataFrame, label: str, where: Where, dev: Where
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the training rows and the development rows, which never overlap.

    Unless `where` names a split, training keeps to ``split=train``. Unless `dev` is given,
    development is ``split=dev`` under the other conditions of `where`.
    """
    train = filter_rows(manifest, where)
    splits = set(manifest["split"]) - {""} if "split" in manifest else set()
    if splits and "split" not in filtered_columns(where):
        if "train" not in set(train["split"]):
            raise InputError(
                f"No row has split=train; the splits are {some(sorted(splits))}. "
                f"Name those to train on, as in --where split={min(splits)}."
            )
        train = train[train["split"] == "train"]

    if dev is not None:
        held = filter_rows(manifest, dev)
        train = train[~train["id"].isin(held["id"])]
    elif "dev" in splits:
        with collecting_warnings():  # Those that would pass if they were of the training split.
            alike = filter_rows(manifest.assign(split=train["split"].iloc[0]), where)["id"]
        unused = manifest["id"].isin(alike) & ~manifest["id"].isin(train["id"])
        held = manifest[unused & (manifest["split"] == "dev")]
    else:
        held = manifest[:0]

    if (unlabelled := train[label] == "").any():
        warn(f"Left out of training, for want of a {label}: {some(train['id'][unlabelled], 3)}.")
    return train[~unlabelled], held


def find_classes(rows: pd.DataFrame, label: str) -> tuple[str, ...]:
    """The values of the label among training rows; one alone cannot be learnt."""
    classes = tuple(natsorted(rows[label].unique()))
    if not 2 <= len(classes) <= _MOST_CLASSES:
        raise InputError(
            f"Training needs 2 to {_MOST_CLASSES} values of {label}, and the rows have "
            f"{len(classes)}: {some(classes) or 'none'}."
        )
    return classes


def groups_of(rows: pd.DataFrame, by: str | None) -> dict[str, pd.DataFrame]:
    """The rows of each value of `by`, or all of them under the name ``""``."""
    if by is None:
        return {"": rows}
    if (blank := rows[by] == "").any():
        raise InputError(f"Training by {by} needs one for {some(rows['id'][blank], 3)}.")
    return {name: rows[rows[by] == name] for name in natsorted(rows[by].unique())}


def speaker_digests(rows: pd.DataFrame) -> pd.Series:
    """A digest of each row's corpus and speaker, for rows that name one."""
    if "speaker" not in rows:
        return pd.Series([], dtype="int64")
    known = rows[rows["speaker"] != ""]
    names = known.get("corpus", "") + "\n" + known["speaker"]
    return names.map({name: digest(name.encode()) for name in names.unique()}).astype("int64")
