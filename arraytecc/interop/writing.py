"""Saving a recording that has been edited as an audio file."""

import numpy as np
import soundfile
import xarray as xr

from arraytecc.audio.recording import check_samples
from arraytecc.errors import InputError, check_choice
from arraytecc.features.recordings import Recordings
from arraytecc.files import PathLike, as_path, refuse_existing, replacing

_MOST_FLAC_CHANNELS = 8
_LARGEST_WAV = 4_000_000_000  # Bytes; RF64 is the same format without that limit.


def write(x: xr.DataArray, path: PathLike, *, overwrite: bool = False) -> None:
    """Save one recording `x`, (channel, time), at its own rate and without any padding.

    A `path` that ends in ``.wav`` gets 32-bit floats, which keep every value. One that ends in
    ``.flac`` gets 24 bits, and samples beyond the full scale of 1 are then refused, not clipped.
    A file that exists is replaced only with `overwrite`.

    >>> write(0.5 * read("command.wav").sel(channel=[0, 3]), "edited.flac")
    """
    suffix = as_path(path).suffix.lower()
    check_choice("The file's ending", suffix, (".wav", ".flac"))
    refuse_existing(path, overwrite=overwrite)
    recording = Recordings(x, "float32").only("write")
    samples = check_samples(recording.signal.load(), recording.channels)
    if not samples.size:
        raise InputError("The recording has no samples to write.")
    kind = ("RF64" if samples.nbytes > _LARGEST_WAV else "WAV"), "FLOAT"
    if suffix == ".flac":
        kind = "FLAC", "PCM_24"
        if (peak := float(np.abs(samples).max())) > 1:
            raise InputError(
                f"The recording peaks at {peak:.4g} times full scale, which FLAC would clip. "
                "Divide it by that, or save it as .wav."
            )
        if len(samples) > _MOST_FLAC_CHANNELS:
            raise InputError(
                f"FLAC holds {_MOST_FLAC_CHANNELS} channels at most, and the recording has "
                f"{len(samples)}. Save it as .wav."
            )
    with replacing(path) as partial:
        try:
            soundfile.write(partial, samples.T, recording.sample_rate, kind[1], format=kind[0])
        except soundfile.LibsndfileError as error:
            raise OSError(f"Cannot write {path}: {error.error_string}") from None
