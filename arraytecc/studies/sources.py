"""Matching the corpora that a user gives to those that a study asks for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from arraytecc.audio.geometry import DEVICES
from arraytecc.corpora.manifest import read_manifest
from arraytecc.corpora.rows import manifest_rows, open_row
from arraytecc.corpora.splits import draw_sample
from arraytecc.errors import InputError, check_choice, noting_faults
from arraytecc.files import PathLike
from arraytecc.studies.description import Corpus, Study
from arraytecc.tables.columns import OTHER_SPLITS, SPLIT_BY, find_column, is_simulated
from arraytecc.tables.filtering import filter_rows

Given = PathLike | Sequence[PathLike] | Mapping[str, PathLike] | None

_PROBED = 20
_KIN: dict[str | None, str] = {"btas2016": "avspoof"}  # BTAS 2016 was drawn from AVspoof.


@dataclass(frozen=True)
class Source:
    """One of a study's corpora, with its rows."""

    name: str
    corpus: Corpus
    origin: str
    table: pd.DataFrame
    n_unlabelled: int
    n_undrawn: int = 0

    @classmethod
    def of(cls, name: str, corpus: Corpus, origin: object, table: pd.DataFrame) -> "Source":
        """Keep the rows that the study asks for and that have a class."""
        table = filter_rows(table, corpus.where)
        if is_simulated(table) and "attack" in table and "quality" not in table:
            table = table.assign(quality=table["attack"].str[1:])  # The last loudspeaker's class.
        label = find_column(table, corpus.label, f"in the corpus {name} to take the classes from")
        labelled = filter_rows(table, f"{label}!=")
        return cls(name, corpus, str(origin), labelled, len(table) - len(labelled))

    def sampled(self, count: int | None, seed: int) -> "Source":
        """With a sample of its rows."""
        drawn = draw_sample(self.table, count, seed, self.corpus.label)
        return replace(self, table=drawn, n_undrawn=len(self.table) - len(drawn))

    @property
    def has_splits(self) -> bool:
        """Whether it says which rows are to train, and which to test."""
        return "split" in self.table and bool((self.table["split"] != "").any())

    @property
    def has_other_splits(self) -> bool:
        """Whether other people's lists have replaced the corpus's own splits."""
        return SPLIT_BY in self.table and bool((self.table[SPLIT_BY] == OTHER_SPLITS).any())

    @cached_property
    def is_the_papers(self) -> bool:
        """Whether the published figures were measured on this very corpus, with these splits."""
        return (
            not self.has_other_splits
            and "corpus" in self.table
            and set(self.table["corpus"]) == {self.corpus.paper}
        )


def probe(rows: pd.DataFrame) -> tuple[int, float] | None:
    """The most channels and the mean seconds among a few recordings, if any can be read."""
    found = []
    for row in manifest_rows(rows[:: 1 + len(rows) // _PROBED]):
        with noting_faults():
            recording = open_row(row)
            found.append((len(recording.channels), recording.duration))
    return (max(found)[0], float(np.mean([seconds for _, seconds in found]))) if found else None


def count_channels(rows: pd.DataFrame) -> int | None:
    """How many channels these recordings have, if that can be told."""
    if probed := probe(rows):
        return probed[0]
    return max(
        (DEVICES[d].n_channels for d in rows.get("device", []) if d in DEVICES), default=None
    )


def read_sources(study: Study, given: Given) -> dict[str, Source]:
    """Read the corpora of the description and of `given`, which win.

    A path without a name takes the place whose paper used that corpus, or else the first free.
    """
    paths = {name: corpus.path for name, corpus in study.corpora.items() if corpus.path}
    if isinstance(given, Mapping):
        for name in given:
            check_choice("The name of a corpus", name, study.corpora)
        return _read(study, {**paths, **given})
    unnamed = [given] if not isinstance(given, list | tuple | None) else list(given or [])
    if len(unnamed) > len(study.corpora):
        raise InputError(f"The study's corpora are {', '.join(study.corpora)}; got {len(unnamed)}.")
    waiting, sources = [(path, read_manifest(path)) for path in unnamed], {}
    for exact in (True, False):
        for name, corpus in study.corpora.items():
            fitting = (
                index
                for index, (_, table) in enumerate(waiting)
                if not exact
                or {corpus.paper, _KIN.get(corpus.paper)} & set(table.get("corpus", []))
            )
            if name not in sources and (index := next(fitting, None)) is not None:
                sources[name] = Source.of(name, corpus, *waiting.pop(index))
    return _read(study, {name: p for name, p in paths.items() if name not in sources}) | sources


def _read(study: Study, paths: Mapping[str, PathLike]) -> dict[str, Source]:
    return {
        name: Source.of(name, study.corpora[name], path, read_manifest(path))
        for name, path in paths.items()
    }
