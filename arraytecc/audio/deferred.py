"""xarray, imported on first use: `inspect` needs none of it, and would wait half a second."""

import importlib
from typing import TYPE_CHECKING, Any

__all__ = ["xr"]


class _Xarray:
    def __getattr__(self, name: str) -> Any:
        return getattr(importlib.import_module("xarray"), name)


if TYPE_CHECKING:
    import xarray as xr
else:
    xr = _Xarray()
