"""Decoding with FFmpeg: compressed formats, and files that libsndfile misreads or refuses."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO, cast

import numpy as np

from arraytecc.codes import Code
from arraytecc.dsp.signal import Floats
from arraytecc.errors import InputError, warn

HEADERLESS = (
    "If it is raw PCM without a header, read it with numpy.fromfile and from_array, or with "
    "listen --format."
)
_EXACT_LENGTHS = ("flac", "caf")  # Other containers may only estimate theirs.
_STATED_ENDS = ("matroska", "mov")  # These say when their audio ends, but for some padding.
_END_SLACK = 0.25  # Seconds.
_GUESSES = re.compile(r"[suf]\d+([lb]e)?|[am]u?law|g72\w+|gsm|sln")  # Taken from a name alone.


class Tracks:
    """The audio of an open container. Several mono tracks count as the channels of one."""

    def __init__(self, container: Any, name: object, dtype: str) -> None:
        self._container, self._name, self._dtype = container, name, dtype
        streams = container.streams.audio
        if not streams:
            raise InputError(f"{name} holds no audio. {HEADERLESS}")
        codec = streams[0].codec_context
        if codec is None or not codec.sample_rate or _GUESSES.fullmatch(container.format.name):
            raise InputError(f"{name} is not audio in an encoding that can be read. {HEADERLESS}")
        codecs = (stream.codec_context for stream in streams)
        kinds = {(each.channels, each.sample_rate) if each else () for each in codecs}
        self.streams = streams if kinds == {(1, codec.sample_rate)} else streams[:1]
        if len(self.streams) < len(streams):
            warn(
                f"{name} has {len(streams)} audio tracks that are not all mono; the first is read.",
                Code.ODD_CHANNELS,
            )
        self.format = f"{container.format.name.split(',')[0]} {codec.name}".upper()
        self.sample_rate: int = codec.sample_rate
        self.seconds = float((streams[0].duration or 0) * (streams[0].time_base or 0))
        self.exact = container.format.name in _EXACT_LENGTHS
        self.damaged = False
        self._stated_end = _stated_end(container)

    def blocks(self) -> Iterator[Floats]:
        """Yield (channel, time) samples, as soon as every track has them."""
        held: dict[int, list[Floats]] = {stream.index: [] for stream in self.streams}
        for index, samples in self._decoded():
            held[index].append(samples)
            if all(held.values()):
                joined = {key: np.concatenate(parts, axis=1) for key, parts in held.items()}
                count = min(rows.shape[1] for rows in joined.values())
                held = {k: [r[:, count:]] if r.shape[1] > count else [] for k, r in joined.items()}
                yield np.concatenate([rows[:, :count] for rows in joined.values()])
        if left := max(sum(rows.shape[1] for rows in parts) for parts in held.values()):
            warn(
                f"The tracks of {self._name} differ by {left:,} samples; "
                "all are cut to the shortest.",
                Code.ODD_LENGTH,
            )

    def _decoded(self) -> Iterator[tuple[int, Floats]]:
        import av

        # Interleaved, because PyAV mishandles frames of eight or more planes.
        kind = "flt" if self._dtype == "float32" else "dbl"
        converters = {stream.index: av.AudioResampler(format=kind) for stream in self.streams}
        first, n_samples, end = None, 0, 0.0
        try:
            for packet in self._container.demux(self.streams):
                self.damaged |= packet.is_corrupt
                try:
                    frames = packet.decode()
                except av.FFmpegError:
                    self.damaged, frames = True, []  # The frames after it may be whole.
                for frame in frames:
                    found = frame.layout.nb_channels, frame.sample_rate
                    if found != (first := first or found):
                        raise InputError(
                            f"{self._name} changes from {first[0]} channels at {first[1]} Hz to "
                            f"{found[0]} at {found[1]} Hz after {n_samples / first[1]:.2f} s. "
                            "Cut it in two there."
                        )
                    self.sample_rate, n_samples = first[1], n_samples + frame.samples
                    end = max(end, (frame.time or 0) + frame.samples / frame.sample_rate)
                    for part in converters[packet.stream.index].resample(frame):
                        samples = cast(Floats, part.to_ndarray())
                        yield packet.stream.index, samples.reshape(part.samples, -1).T
        except av.FFmpegError:
            self.damaged = True
        self.damaged |= end < self._stated_end - _END_SLACK


def _stated_end(container: Any) -> float:
    """The second at which the first audio track should end, or 0 if that is not known."""
    track = container.streams.audio[0]
    if not container.format.name.startswith(_STATED_ENDS):
        return 0
    if clock := re.fullmatch(r"(\d+):(\d+):(\d+\.?\d*)", track.metadata.get("DURATION", "")):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3])
    if track.duration:
        return float(track.duration * track.time_base)
    # A video may outlast its sound.
    return (container.duration or 0) / 1e6 if len(container.streams) == 1 else 0


@contextmanager
def open_tracks(file: BinaryIO, name: object, dtype: str) -> Iterator[Tracks]:
    """Open the audio of any file that FFmpeg knows."""
    import av

    # Before PyAV 19, a tag that is not UTF-8 is an error unless one says otherwise.
    old = int(av.__version__.partition(".")[0]) < 19
    lenient: dict[str, Any] = {"metadata_errors": "replace"} if old else {}
    try:
        # A playlist in disguise must not make FFmpeg open other files or addresses.
        options = {"protocol_whitelist": "none"}
        container = av.open(file, "r", options=options, **lenient)
    except (av.FFmpegError, EOFError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"{name} cannot be read as audio: {cause}. {HEADERLESS}") from None
    with container:
        yield Tracks(container, name, dtype)
