"""What a device does to the sound that it has picked up. Samples are (channel, time)."""

import io
from typing import Literal

import numpy as np
from scipy import ndimage, signal

from arraytecc.dsp.resampling import resample
from arraytecc.dsp.signal import Floats
from arraytecc.simulation.signals import amplitude

Codec = Literal["libopus", "libmp3lame", "aac"]

_CONTAINERS = {"libopus": "ogg", "libmp3lame": "mp3", "aac": "adts"}
_CODEC_RATE = 16000


def with_gain_control(samples: Floats, rate: int, ratio: float, release: float) -> Floats:
    """Compress the loudest 30 dB by `ratio`; the gain recovers over `release` seconds."""
    power = ndimage.uniform_filter1d(np.square(samples).mean(axis=0), rate // 100)
    span = max(1, round(release * rate))
    held = ndimage.maximum_filter1d(power, span, origin=(span - 1) // 2)
    level = ndimage.uniform_filter1d(held, rate // 50) / max(power.max(), 1e-30)
    return samples * np.maximum(level, 1e-3) ** ((1 / ratio - 1) / 2)


def with_noise_suppressed(samples: Floats, rate: int, depth_db: float) -> Floats:
    """Subtract the spectrum of the quietest frames, by `depth_db` at most in any bin."""
    size, length = 2 * (rate // 64), samples.shape[1]
    spectra = signal.stft(np.pad(samples, [(0, 0), (0, size)]), nperseg=size)[2]
    power = ndimage.uniform_filter1d(np.square(np.abs(spectra)).mean(axis=0), 3, axis=1)
    noise = 3 * np.percentile(power, 15, axis=1, keepdims=True)
    gain = np.maximum(1 - noise / np.maximum(power, 1e-30), amplitude(-depth_db))
    return signal.istft(spectra * gain, nperseg=size)[1][:, :length].astype(np.float32)


def through_codec(samples: Floats, rate: int, codec: Codec, bit_rate: int) -> Floats:
    """Encode and decode each channel at 16 kHz, and take the codec's delay out again."""
    peak = 2 * max(float(np.abs(samples).max()), 1e-30)
    rows = []
    for row in samples:
        decoded, own_rate = _round_trip(resample(row / peak, rate, _CODEC_RATE), codec, bit_rate)
        decoded = np.pad(resample(decoded, own_rate, rate), (0, len(row)))
        matches = signal.correlate(decoded[: len(row) + rate // 5], row, "valid", method="fft")
        rows.append(decoded[matches.argmax() :][: len(row)])
    return np.stack(rows) * peak


def _round_trip(samples: Floats, codec: Codec, bit_rate: int) -> tuple[Floats, int]:
    import av

    file = io.BytesIO()
    with av.open(file, "w", format=_CONTAINERS[codec]) as output:
        stream = output.add_stream(codec, _CODEC_RATE, layout="mono", bit_rate=bit_rate)
        assert isinstance(stream, av.AudioStream)
        padded = np.pad(samples, (0, _CODEC_RATE // 4)).astype(np.float32)
        frame = av.AudioFrame.from_ndarray(padded[None], "flt", "mono")
        frame.sample_rate = _CODEC_RATE
        output.mux([*stream.encode(frame), *stream.encode(None)])
    file.seek(0)
    with av.open(file, "r", format=_CONTAINERS[codec].replace("adts", "aac")) as source:
        frames = list(source.decode(audio=0))
    return np.concatenate([frame.to_ndarray()[0] for frame in frames]), frames[0].sample_rate
