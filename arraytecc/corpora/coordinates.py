"""The coordinates along an array's ``recording`` dim, as a manifest's columns."""

import numpy as np
import pandas as pd
import xarray as xr

from arraytecc.errors import InputError
from arraytecc.features.recordings import RANDOM_KEY, RECORDED_UNTIL
from arraytecc.tables.columns import check_ids, tidy_columns


def table_of(x: xr.DataArray) -> pd.DataFrame:
    """A row for each recording, in the array's order. Without labels, their places are the ids."""
    if "recording" not in x.dims:
        raise InputError(f"The array needs the dim 'recording'; got {x.dims}.")
    if not x.sizes["recording"]:
        raise InputError("The array has no recordings.")
    columns = {
        str(name): np.broadcast_to(values.values, x.sizes["recording"])
        for name, values in x.coords.variables.items()
        if values.dims in ((), ("recording",))
        and name not in ("recording", "id", RECORDED_UNTIL, RANDOM_KEY)
    }
    table = tidy_columns(pd.DataFrame({"id": x["recording"].values, **columns}), "The array")
    check_ids(table, "The array")
    return table
