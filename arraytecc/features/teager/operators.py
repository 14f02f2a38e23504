"""The Teager and cross-Teager operators, on labelled or plain arrays."""

from typing import Any, TypeVar

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from arraytecc.dsp import energy
from arraytecc.dsp.signal import Floats
from arraytecc.errors import InputError, warn

Array = TypeVar("Array", xr.DataArray, NDArray[Any])

ENERGY = "energy"  # The name of a result, by which later stages know it.


def teager(y: Array) -> Array:
    """The Teager energy ``y[n]² - y[n-1] y[n+1]`` along time, taking samples outside as 0.

    `y` is a labelled array with a ``time`` dim, or a plain one with time last.

    >>> teager(np.array([1.0, 3.0, 2.0]))
    array([1., 7., 4.])
    """
    return _along_time(y, y, "Teager energy")


def cross_teager(a: Array, b: Array) -> Array:
    """The cross-Teager energy ``a[n] b[n] - (a[n+1] b[n-1] + a[n-1] b[n+1]) / 2`` along time.

    `a` and `b` are signals of one length: labelled with a ``time`` dim, or plain with time last.

    >>> y = subbands(read("command.wav"))
    >>> cross_teager(y.sel(channel=0), y.sel(channel=3)).dims
    ('subband', 'time')
    """
    return _along_time(a, b, "cross-Teager energy")


def _along_time(a: Any, b: Any, long_name: str) -> Any:
    if not isinstance(a, xr.DataArray) and not isinstance(b, xr.DataArray):
        return _cross_energy(np.asarray(a), np.asarray(b))
    if not all(isinstance(y, xr.DataArray) and "time" in y.dims for y in (a, b)):
        raise InputError("Labelled signals must both have a time dim.")
    same = a is b
    if ENERGY in (a.name, b.name):
        warn("This array holds energies already, so it gets the operator a second time.")
    # xarray would silently drop the samples whose times differ by a rounding error.
    if a.sizes["time"] != b.sizes["time"] or not np.allclose(a.time, b.time, rtol=0, atol=1e-9):
        raise InputError("The two signals must cover the same times at the same rate.")
    if "time" in a.coords:
        b = b.assign_coords(time=a.time)
    for dim in set(a.indexes) & set(b.indexes):
        if not a.indexes[dim].equals(b.indexes[dim]):
            raise InputError(
                f"The two signals have different {dim} labels. Pick one of each with "
                f".sel({dim}=label), or pair them in order with .drop_vars({dim!r})."
            )
    a, b = (y if y.chunks is None else y.chunk(time=-1) for y in (a, b))
    signals = [a] if same else [a, b]
    result = xr.apply_ufunc(
        _cross_energy,
        *signals,
        input_core_dims=[["time"]] * len(signals),
        output_core_dims=[["time"]],
        output_dtypes=[_energy_type(a.dtype, b.dtype)],
        dask="parallelized",
        keep_attrs=True,
    )
    result.attrs = {**a.attrs, "long_name": long_name}
    return (result.transpose(*a.dims, ...) if a.ndim == b.ndim else result).rename(ENERGY)


def _energy_type(*dtypes: np.dtype[Any]) -> np.dtype[Any]:
    if any(dtype.kind not in "fiu" for dtype in dtypes):
        raise InputError(f"The energy operators take real numbers; got {dtypes[0]}, {dtypes[1]}.")
    return np.result_type(np.float32, *(d if d.kind == "f" else np.float64 for d in dtypes))


def _cross_energy(*signals: NDArray[Any]) -> Floats:
    a, b = signals[0], signals[-1]
    if not a.ndim or a.shape[-1:] != b.shape[-1:]:
        raise InputError(f"The signals must have one length; got shapes {a.shape} and {b.shape}.")
    dtype = _energy_type(a.dtype, b.dtype)
    return energy.cross_teager(a.astype(dtype, copy=False), b.astype(dtype, copy=False))
