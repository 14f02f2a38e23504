"""The direction of the main sound, for an array whose geometry is known."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from arraytecc.audio.geometry import get_device, names_a_file, positions_of
from arraytecc.audio.geometry_table import read_geometry
from arraytecc.audio.recording import Recording
from arraytecc.codes import Code
from arraytecc.dsp.alignment import MAX_DELAY, pair_spectra
from arraytecc.dsp.signal import SPEED_OF_SOUND, Floats
from arraytecc.dsp.steering import AZIMUTHS, Shape, find_bearing
from arraytecc.errors import InputError, some, warn
from arraytecc.features.recordings import Output
from arraytecc.features.spatial.mending import mended
from arraytecc.features.spatial.relations import Windows

_WIDEST = 3.0  # Metres between two microphones; a wider array has its sources within it.
_SAME_PLACE = 0.001  # Metres.
_DEGREES = {"units": "degrees"}


def direction(
    x: xr.DataArray, array: Any, *, window: float | None = None, hop: float | None = None
) -> xr.Dataset:
    """The direction of the main sound, by SRP-PHAT on its onsets.

    Parameters
    ----------
    x : xarray.DataArray
        A recording, (channel, time).
    array : str, path, MicArray or array
        A device's name (``"D1"`` to ``"D4"`` or ``"respeaker-usb"``), a `MicArray`, a CSV with the
        columns x, y and z, or (channel, xyz) positions in metres.
    window, hop : float, optional
        Seconds. With `window` there is a result every `hop`, by default half a window.

    Returns
    -------
    xarray.Dataset
        ``azimuth`` counts from +x towards +y, and ``elevation`` from that plane towards +z, in
        degrees. ``confidence`` runs from 0 to 1; do not trust an answer below 0.5. ``power`` is
        the steered power at each azimuth ``angle``, at that elevation. For a line or a flat array,
        ``attrs["ambiguity"]`` says which other directions would sound the same.

    Examples
    --------
    >>> found = direction(at.read("command.wav"), "D2")
    >>> list(found), found.attrs["ambiguity"][:17]
    (['azimuth', 'elevation', 'confidence', 'power'], 'A line of microph')
    """
    positions = positions_of(array)
    width = np.linalg.norm(positions[:, None] - positions, axis=2).max()
    if width > _WIDEST:
        raise InputError(
            f"The array is {width:.3g} m wide, and the limit is {_WIDEST:g} m. Are its positions "
            "in metres?"
        )
    max_delay = max(MAX_DELAY, width / SPEED_OF_SOUND)
    windows = Windows(x, window, hop, max_delay)
    positions = _of_channels(array, positions, windows.recordings.channels)
    if not len(Shape(positions).axes):
        raise InputError("A direction needs two or more microphones in different places.")

    def bearings(recording: Recording) -> tuple[Floats, ...]:
        usable = mended(recording, max_delay)
        found, alive = [], set[int]()
        for part in windows.cut(usable.recording):
            pairs = pair_spectra(part, max_delay, skip_steady=True)
            bearing = find_bearing(pairs, positions)
            found.append(
                vars(replace(bearing, confidence=0) if usable.has_copies else bearing).values()
            )
            alive.update(pairs.alive.tolist())
        left = _ambiguity(Shape(positions[sorted(alive)])) if len(alive) > 1 else ""
        if len(usable.unrelated) and left not in ("", _ambiguity(Shape(positions))):
            warn(left, Code.CHANNEL_LEFT_OUT)
        if silent := usable.silent(list(alive)):
            warn(f"Digital silence in channel {some(silent)}. {left}".strip(), Code.SILENT_CHANNEL)
        return tuple(windows.join(values) for values in zip(*found, strict=True))

    one, by_angle = windows.sizes, {"angle": len(AZIMUTHS)} | windows.sizes
    outputs = [Output(sizes, "float64") for sizes in (one, one, one, by_angle)]
    names = ("azimuth", "elevation", "confidence", "power")
    variables = dict(zip(names, windows.recordings.map(bearings, outputs), strict=True))
    variables["azimuth"].attrs = variables["elevation"].attrs = _DEGREES
    settings = {"window": window, "hop": hop, "positions": positions.tolist()}
    return xr.Dataset(
        variables,
        windows.coords | {"angle": ("angle", AZIMUTHS, {"long_name": "azimuth", **_DEGREES})},
        {
            "ambiguity": _ambiguity(Shape(positions)),
            "settings": json.dumps(settings, default=float),
        },
    )


def _of_channels(array: Any, positions: Floats, labels: NDArray[Any]) -> Floats:
    """The positions of a recording's channels, which keep their labels when some are selected."""
    if isinstance(array, np.ndarray | list | tuple) and len(positions) == len(labels):
        return positions  # Bare coordinates, with a row for each channel.
    if np.issubdtype(labels.dtype, np.integer):
        numbers, every = set(labels.tolist()), set(range(len(positions)))
        first = min(numbers)
        listed = read_geometry(array)[2] if names_a_file(array) else []
        if numbers == set(listed):
            return positions[np.searchsorted(listed, labels)]
        if {number - first for number in numbers} == every:
            return positions[labels - first]
        if listed and set(listed) != every:  # Do the labels count as the file does, or from 0?
            raise InputError(
                f"{array} lists channels {some(listed, 16)}, and the recording has "
                f"{some(labels, 16)}. List just the recording's channels, by its own numbers."
            )
        # The first few channels could as well be all those of another array. A ReSpeaker numbers
        # its microphones from 0 or from 1, so the labels of a few do not tell which they are.
        if numbers < every and max(numbers) >= len(numbers) and not _is_respeaker(positions):
            return positions[labels]
    if len(labels) != len(positions):
        raise InputError(
            f"The array has {len(positions)} microphones, and the recording has {len(labels)} "
            "channels. Give a position for each channel, or keep only the microphones' channels "
            "with x.sel(channel=...) or --channels; a ReSpeaker's are 1,2,3,4 of its six."
        )
    return positions


def _is_respeaker(positions: Floats) -> bool:
    known = get_device("respeaker-usb").positions
    return positions.shape == known.shape and np.allclose(positions, known, atol=_SAME_PLACE)


def _ambiguity(shape: Shape) -> str:
    if len(shape.axes) in (0, 3):
        return ""
    axis = int(np.abs(shape.front).argmax())
    side = f"{'+' if shape.front[axis] > 0 else '-'}{'xyz'[axis]}"
    if len(shape.axes) == 2:
        return (
            "A flat array cannot tell its two sides apart. The answer is on the side of "
            f"{side}, and its mirror image in the array's plane fits as well."
        )
    return (
        "A line of microphones gives only the angle to its own axis. The answer is on the side of "
        f"{side}, and every direction at that angle, as behind or above the line, fits as well."
    )
