"""PyTorch datasets over a feature store, and over recordings."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from arraytecc.audio.recording import whole_rate
from arraytecc.batch.store import FeatureStore, as_store
from arraytecc.corpora.coordinates import table_of
from arraytecc.corpora.datasets import HAS_TORCH, Item, LabelledDataset, need_torch
from arraytecc.corpora.lazy import check_duration, read_row
from arraytecc.corpora.manifest import read_manifest
from arraytecc.corpora.rows import manifest_rows
from arraytecc.dsp.signal import SAMPLE_RATE, Floats
from arraytecc.features.recordings import Recordings
from arraytecc.files import PathLike
from arraytecc.tables.filtering import Where, filter_rows

if TYPE_CHECKING or HAS_TORCH:
    import torch


class FeatureDataset(LabelledDataset):
    """The recordings of a store, each as ``id``, (row, time) ``features`` and ``label``.

    A label is a place in `classes`, or -1 where there is none; genuine is 0 and replay 1.
    Other classes are those of the store, in natural order; give `classes` to number them alike in
    several stores. `rows` is the manifest in the dataset's order. No file stays open, so any
    number of loader workers is safe. It needs PyTorch.

    `store` is a feature store or its folder, and `where` keeps some rows, as in ``"split=train"``.

    >>> from torch.utils.data import DataLoader
    >>> data = FeatureDataset("features/", where="split=train")
    >>> batch = next(iter(DataLoader(data, batch_size=4, collate_fn=data.collate)))
    >>> tuple(batch["features"].shape[:2]), data.classes
    ((4, 120), ('genuine', 'replay'))
    """

    collate = staticmethod(LabelledDataset.collate)  # Released as this class's own.

    def __init__(
        self,
        store: FeatureStore | PathLike,
        *,
        where: Where = None,
        label: str = "label",
        classes: Sequence[str] | None = None,
    ) -> None:
        need_torch("FeatureDataset")
        store = as_store(store)
        self.rows = filter_rows(store.manifest, where)
        self._number_classes(store.manifest, self.rows, label, classes)
        self._parts = store.singles(self.rows["id"])

    def __getitem__(self, index: int) -> Item:
        ((name, frames),) = self._parts[index].recordings()
        return {"id": name, "features": torch.from_numpy(frames).T, "label": self._labels[index]}


class RecordingDataset(LabelledDataset):
    """Recorded audio, in the form that `simulation.SimulatedDataset` has.

    An item holds ``samples`` (channel, time), the ``length`` of the recording in them, an ``id``
    and a ``label``. Labels, `classes` and `rows` are as in `FeatureDataset`. Each file is read when
    it is asked for.

    Parameters
    ----------
    source
        Anything that `read_manifest` reads, or a (recording, channel, time) array such as
        `open_recordings` gives, edited or not.
    duration
        The seconds in every item: a recording is cut there, or filled up with zeros. With None,
        each keeps its own length.
    where
        Keeps some of the recordings, as in ``"split=train"``.
    label, classes
        The column that holds the classes, and their names in the order in which they are numbered.
    sample_rate
        The rate in Hz to which the recordings are resampled.

    Examples
    --------
    >>> data = RecordingDataset("corpus/", duration=2.0, where="split=train")
    >>> tuple(data[0]["samples"].shape), data.classes
    ((4, 32000), ('genuine', 'replay'))
    """

    def __init__(
        self,
        source: PathLike | pd.DataFrame | Sequence[PathLike] | xr.DataArray,
        duration: float | None = 2.0,
        *,
        where: Where = None,
        label: str = "label",
        classes: Sequence[str] | None = None,
        sample_rate: int = SAMPLE_RATE,
    ) -> None:
        need_torch("RecordingDataset")
        self.duration, self.sample_rate = duration, whole_rate(sample_rate)
        if duration is not None:
            check_duration(duration, self.sample_rate)
        self._array = source if isinstance(source, xr.DataArray) else None
        whole = table_of(source) if isinstance(source, xr.DataArray) else read_manifest(source)
        self.rows = filter_rows(whole, where)
        self._number_classes(whole, self.rows, label, classes)
        self._places = pd.Index(whole["id"]).get_indexer(self.rows["id"])
        self._files = manifest_rows(self.rows) if self._array is None else []

    def __getitem__(self, index: int) -> Item:
        samples = self._read(index)
        size = (
            samples.shape[1] if self.duration is None else round(self.duration * self.sample_rate)
        )
        length = min(samples.shape[1], size)
        padded = np.pad(samples[:, :length], [(0, 0), (0, size - length)])
        return self._audio_item(index, self.rows["id"].iloc[index], padded, length)

    def _read(self, index: int) -> Floats:
        if self._array is None:
            return read_row(self._files[index], self.duration, self.sample_rate)[0]
        # A loader's forked worker has none of the threads of dask's usual scheduler.
        one = self._array.isel(recording=self._places[index]).compute(scheduler="synchronous")
        one = one.assign_coords(recording=self.rows["id"].iloc[index])  # So NaN is still padding.
        recording = Recordings(one, "float32").only("An item of RecordingDataset")
        if self.duration is not None:
            recording = recording.keep_first(self.duration)
        return recording.for_analysis(self.sample_rate).load()
