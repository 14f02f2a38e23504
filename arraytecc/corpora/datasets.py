"""What the PyTorch datasets share: numbered classes, and padded batches."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd
from natsort import natsorted

from arraytecc.errors import InputError, some
from arraytecc.tables.columns import GENUINE, REPLAY, find_column

Item = dict[str, Any]

# The classes must exist without PyTorch too, for ``from arraytecc import *``.
try:
    import torch
    from torch.utils.data import Dataset

    HAS_TORCH = True
except ImportError:
    HAS_TORCH = False
    if not TYPE_CHECKING:
        Dataset = list


def need_torch(user: str) -> None:
    """Say how to install PyTorch, if it is missing."""
    if not HAS_TORCH:
        raise InputError(f"{user} needs PyTorch: pip install '.[nn]', or pip install torch.")


class LabelledDataset(Dataset[Item]):
    """Items that each have an ``id``, and a ``label`` that is a place in `classes` or else -1."""

    classes: tuple[str, ...]
    _labels: list[int]

    def _number_classes(
        self, whole: pd.DataFrame, rows: pd.DataFrame, label: str, classes: Sequence[str] | None
    ) -> None:
        """Label the `rows` by the classes of the `whole` corpus, so that all its splits agree."""
        unlabelled = label == "label" and label not in rows
        column = "" if unlabelled else find_column(rows, label, "to take the classes from")
        found = set(whole.get(column, ())) - {""}
        if classes is None:
            classes = (
                (GENUINE, REPLAY) if found and found <= {GENUINE, REPLAY} else natsorted(found)
            )
        elif unlisted := set(rows.get(column, ())) - {"", *classes}:
            raise InputError(f"classes lacks the {label} {some(sorted(unlisted))}.")
        self.classes = tuple(classes)
        places = {name: place for place, name in enumerate(self.classes)}
        self._labels = [places.get(name, -1) for name in rows.get(column, [""] * len(rows))]

    def __len__(self) -> int:
        return len(self._labels)

    def _audio_item(self, index: int, name: str, samples: Any, length: int) -> Item:
        """An item of (channel, time) samples. They are copied, since users may change them."""
        rows = torch.tensor(samples, dtype=torch.float32)
        return {"id": name, "samples": rows, "length": length, "label": self._labels[index]}

    @staticmethod
    def collate(items: Sequence[Item]) -> Item:
        """A batch of `items` from any of the datasets, for a loader's ``collate_fn``.

        It holds ``id``, ``label``, ``lengths``, and the ``samples`` or ``features`` with the
        recording as their first dim. They are padded with zeros in time, and so are the channels
        of a smaller array, which then take no part in a selection.
        """
        key = "samples" if "samples" in items[0] else "features"
        parts = [item[key] for item in items]
        sizes = (max(part.shape[dim] for part in parts) for dim in (0, 1))
        padded = parts[0].new_zeros((len(parts), *sizes))
        for place, part in zip(padded, parts, strict=True):
            place[: part.shape[0], : part.shape[1]] = part
        return {
            "id": [item["id"] for item in items],
            key: padded,
            "lengths": torch.tensor([item.get("length", item[key].shape[1]) for item in items]),
            "label": torch.tensor([item["label"] for item in items]),
        }
