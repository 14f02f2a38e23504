"""A manifest's columns as coordinates along an array's ``recording`` dim, and back."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from arraytecc.errors import InputError, warn
from arraytecc.features.recordings import ORIGIN
from arraytecc.tables.columns import check_ids, tidy_columns
from arraytecc.tables.numbers import number_column

# These name things, even where they do so with digits.
_NAMES = {
    "path", "label", "split", "fold", "speaker", "corpus", "device", "environment", "room",
    "position", "pair", "recorder", "loudspeaker", "attack", "severity", "block", "word", "session",
}  # fmt: skip
_NUMBER = r"[+-]?[\d.,]+"
_NO_MEASUREMENT = r"[+-]?(0\d+|\d{16,})"  # A leading zero, or more digits than a float keeps.


def manifest_coordinates(
    table: pd.DataFrame, taken: Collection[Any], *, numeric: bool = False
) -> dict[Any, Any]:
    """The ids as the dim ``recording``, and the other columns along it, clear of `taken` names."""
    coords: dict[Any, Any] = {"recording": table["id"].to_numpy(object)}
    for name, column in table.drop(columns="id").items():
        values = column.to_numpy(object)
        if numeric and _may_be_measured(name, column):
            try:
                values = number_column(table, name, "The manifest").to_numpy()
            except InputError as error:
                if column.str.fullmatch(_NUMBER).mean() > 0.5:  # Then it was meant to be numbers.
                    warn(f"{error} So that column stays text.")
        free_name = f"manifest_{name}" if name in taken or name == "recording" else name
        coords[free_name] = "recording", values
    return coords


def _may_be_measured(name: str, cells: pd.Series) -> bool:
    if name in _NAMES or name.endswith(("_id", "_seed", "speaker")):
        return False
    return bool((cells != "").any() and not cells.str.fullmatch(_NO_MEASUREMENT).any())


def table_of(x: xr.DataArray) -> pd.DataFrame:
    """A row for each recording, in the array's order. Without labels, their places are the ids."""
    if "recording" not in x.dims:
        raise InputError(f"The array needs the dim 'recording'; got {x.dims}.")
    if not x.sizes["recording"]:
        raise InputError("The array has no recordings.")
    columns = {
        str(name): np.broadcast_to(values.values, x.sizes["recording"])
        for name, values in x.coords.variables.items()
        if values.dims in ((), ("recording",)) and name not in ("recording", "id", *ORIGIN)
    }
    table = tidy_columns(pd.DataFrame({"id": x["recording"].values, **columns}), "The array")
    check_ids(table, "The array")
    return table
