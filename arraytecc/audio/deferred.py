"""xarray, imported on first use: `inspect` needs none of it, and would wait half a second.

`lazy_loader.load` would do this, but before Python 3.11.9 threads that touch its module at once
get an AttributeError.
"""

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
