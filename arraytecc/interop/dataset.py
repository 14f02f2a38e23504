"""A PyTorch dataset over a feature store."""

from collections.abc import Sequence
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from natsort import natsorted

from arraytecc.batch.store import FeatureStore, as_store
from arraytecc.errors import InputError, some
from arraytecc.files import PathLike
from arraytecc.tables.columns import GENUINE, REPLAY, find_column
from arraytecc.tables.filtering import Where, filter_rows

if TYPE_CHECKING or find_spec("torch"):
    import torch
    from torch.utils.data import Dataset
else:
    torch, Dataset = None, list


class FeatureDataset(Dataset[dict[str, Any]]):
    """The recordings of a store, each as ``id``, (row, time) ``features`` and ``label``.

    A label is a place in `classes`, or -1 where there is none; genuine is 0 and replay 1.
    Other classes are those of the store, in natural order; give `classes` to number them alike in
    several stores. `rows` is the manifest in the dataset's order. No file stays open, so any
    number of loader workers is safe. It needs PyTorch.

    >>> from torch.utils.data import DataLoader
    >>> data = FeatureDataset("features/", where="split=train")
    >>> batch = next(iter(DataLoader(data, batch_size=4, collate_fn=data.collate)))
    >>> tuple(batch["features"].shape[:2]), data.classes
    ((4, 120), ('genuine', 'replay'))
    """

    def __init__(
        self,
        store: FeatureStore | PathLike,
        *,
        where: Where = None,
        label: str = "label",
        classes: Sequence[str] | None = None,
    ) -> None:
        if torch is None:
            raise InputError(
                "FeatureDataset needs PyTorch: pip install '.[nn]', or pip install torch."
            )
        store = as_store(store)
        self.rows = filter_rows(store.manifest, where)
        unlabelled = label == "label" and label not in self.rows
        column = "" if unlabelled else find_column(self.rows, label, "to take the classes from")
        # Of the whole store, so that every split numbers them alike.
        found = set(store.manifest.get(column, ())) - {""}
        if classes is None:
            classes = (
                (GENUINE, REPLAY) if found and found <= {GENUINE, REPLAY} else natsorted(found)
            )
        elif unlisted := set(self.rows.get(column, ())) - {"", *classes}:
            raise InputError(f"classes lacks the {label} {some(sorted(unlisted))}.")
        self.classes = tuple(classes)
        places = {name: place for place, name in enumerate(self.classes)}
        self._labels = [
            places.get(name, -1) for name in self.rows.get(column, [""] * len(self.rows))
        ]
        self._parts = store.singles(self.rows["id"])

    def __len__(self) -> int:
        return len(self._parts)

    def __getitem__(self, index: int) -> dict[str, Any]:
        ((name, frames),) = self._parts[index].recordings()
        return {"id": name, "features": torch.from_numpy(frames).T, "label": self._labels[index]}

    @staticmethod
    def collate(items: Sequence[dict[str, Any]]) -> dict[str, Any]:
        """A batch: ``features`` (recording, row, time) padded with zeros, and their ``lengths``."""
        frames = [item["features"].T for item in items]
        return {
            "id": [item["id"] for item in items],
            "features": torch.nn.utils.rnn.pad_sequence(frames, batch_first=True).mT,
            "lengths": torch.tensor([len(each) for each in frames]),
            "label": torch.tensor([item["label"] for item in items]),
        }
