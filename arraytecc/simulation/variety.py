"""The variety of real voices, microphones and small loudspeakers, each drawn from a seed.

A detector that has only heard flat, full-band microphones takes any colouring for a replay, or
for nothing. Here both classes get every fault of a real device, so only the loudspeaker differs.
"""

import numpy as np
from scipy import fft, ndimage, signal

from arraytecc.dsp.signal import Floats
from arraytecc.simulation import processing
from arraytecc.simulation.responses import Response
from arraytecc.simulation.signals import Span, amplitude, generator, in_full_lanes, rms
from arraytecc.simulation.transducers import Transducer

_PER_OCTAVE = 48
_OCTAVES = np.arange(-7 * _PER_OCTAVE, 5 * _PER_OCTAVE) / _PER_OCTAVE  # From 1 kHz.
_HERTZ = 1000 * 2**_OCTAVES  # Every curve below is in dB at these frequencies.
_CODECS: tuple[processing.Codec, ...] = ("libopus", "libmp3lame", "aac")


def log_uniform(rng: np.random.Generator, span: Span) -> float:
    """A draw that favours no octave."""
    return float(np.exp(rng.uniform(*np.log(span))))


def shifted(speech: Floats, *, seed: int, speeds: Span = (0.82, 1.33)) -> Floats:
    """Another voice: slower and deeper, or faster and higher."""
    speed = log_uniform(generator(seed, "shift"), speeds)
    padded = np.pad(speech, (0, fft.next_fast_len(len(speech), real=True) - len(speech)))
    length = fft.next_fast_len(round(len(padded) / speed), real=True)
    return signal.resample(padded, length)[: len(speech) * length // len(padded)]


def small_loudspeaker(
    sample_rate: int, *, seed: int, low: Span = (140, 1200), order: Span = (2, 6)
) -> Transducer:
    """A phone, laptop or smart speaker: no bass below an edge within `low`, ragged, distorting.

    Below the edge it falls by 6 dB an octave for each unit of an `order` within that span.
    """
    rng = generator(seed, "small loudspeaker")
    edge = log_uniform(rng, low)
    # Some bass always leaks through, by the case or the table.
    curve = np.maximum(_high_pass(edge, rng.uniform(*order)), -rng.uniform(30, 70))
    curve += rng.uniform(0, 8) * np.exp(-(np.log2(_HERTZ / edge / 1.2) ** 2) / 0.2)
    curve += _ragged(rng, rng.uniform(1.5, 6), log_uniform(rng, (0.06, 0.4)))
    curve += rng.normal(0.5, 2) * _OCTAVES.clip(-2, 3)
    for _ in range(rng.integers(3)):  # The cone breaks up, and the case cancels some notes.
        away = np.log2(_HERTZ / log_uniform(rng, (700, 7000))) / rng.uniform(0.04, 0.2)
        curve -= rng.uniform(5, 22) * np.exp(-(away**2))
    if rng.uniform() < 0.3:
        curve += _low_pass(log_uniform(rng, (2500, 9000)), rng.uniform(1, 6))
    second, third = (log_uniform(rng, (0.001, 0.15)) for _ in range(2))
    return Transducer(harmonics=(second, third), measured=_response(curve, sample_rate))


def coloured(samples: Floats, sample_rate: int, *, seed: int) -> Floats:
    """A mono sound with the slight change of colour that another talker or seat would bring."""
    rng = generator(seed, "colour")
    curve = _ragged(rng, 2, 0.7) + rng.normal(0, 1) * _OCTAVES.clip(-3, 3)
    return _filtered(samples[None], curve, sample_rate)[0]


def recorded(
    samples: Floats, sample_rate: int, *, seed: int, noise_seed: int = 0, quick: bool = False
) -> Floats:
    """The (channel, time) sound at an array, as the device of this seed delivers it.

    `quick` draws the noise in a cheaper way. It also makes a codec, which works on one channel at
    a time, as many times rarer as there are channels.
    """
    rng = generator(seed, "device")
    # Most microphones reach below any voice; those of phones and headsets are cut higher.
    edge = log_uniform(rng, (20, 90) if rng.uniform() < 0.65 else (90, 180))
    curve = _high_pass(edge, rng.uniform(1, 4))
    curve += _ragged(rng, rng.uniform(0.5, 4), log_uniform(rng, (0.3, 1)))
    curve += rng.normal(0, 1.8) * _OCTAVES.clip(-3, 3)
    sound = _filtered(samples, curve, sample_rate)
    sound = sound + _noise(sound, sample_rate, rng, generator(noise_seed, "device noise"), quick)
    if rng.uniform() < 0.25:
        sound = processing.with_noise_suppressed(sound, sample_rate, rng.uniform(8, 35))
    if rng.uniform() < 0.2:
        ratio, release = rng.uniform(1.3, 4), rng.uniform(0.05, 0.5)
        sound = processing.with_gain_control(sound, sample_rate, ratio, release)
    if rng.uniform() < 0.15:
        limit = np.abs(sound).max() * rng.uniform(0.25, 0.9)
        sound = sound.clip(-limit, limit)
    if rng.uniform() < 0.3:
        curve = _low_pass(rng.uniform(3500, 7800), log_uniform(rng, (3, 60)))
        sound = _filtered(sound, curve, sample_rate)
    if rng.uniform() < 0.15 / (len(sound) if quick else 1):
        codec, bit_rate = _CODECS[rng.integers(3)], 8000 * int(rng.integers(2, 6))
        sound = processing.through_codec(sound, sample_rate, codec, bit_rate)
    return sound.astype(np.float32, copy=False)


def background(live: Floats, length: int, rng: np.random.Generator) -> Floats:
    """Noise with the spectrum of a mono take's quietest moments."""
    size = min(512, len(live))
    quiet = np.percentile(np.abs(signal.stft(live, nperseg=size)[2]), 10, axis=1, keepdims=True)
    white = signal.stft(rng.standard_normal(length + size), nperseg=size)[2]
    return signal.istft(white * (2 * quiet / np.abs(white).mean()), nperseg=size)[1][:length]


def _noise(
    sound: Floats, rate: int, rng: np.random.Generator, hiss: np.random.Generator, quick: bool
) -> Floats:
    """Coloured noise 10 to 55 dB down, and often a rumble or a hum besides."""
    curves = [_ragged(rng, 3, 0.5) - rng.uniform(0, 6) * _OCTAVES.clip(-4)]
    levels = [rng.uniform(10, 55)]
    if rng.uniform() < 0.4:
        curves.append(_low_pass(log_uniform(rng, (25, 200)), 2) + _high_pass(15, 2))
        levels.append(rng.uniform(0, 35))
    length = sound.shape[1]
    n_points = fft.next_fast_len(length, real=True)
    parts = []
    for curve in curves:
        gains = _gains(curve, n_points, rate)
        shape = (len(sound), 2 * len(gains))
        # The sum of so many bins is Gaussian, whichever way each is drawn.
        bins = (
            hiss.random(shape, np.float32) - 0.5
            if quick
            else hiss.standard_normal(shape, np.float32)
        )
        parts.append(
            fft.irfft(in_full_lanes(bins.view(np.complex64) * gains), n_points)[
                : len(sound), :length
            ]
        )
    if rng.uniform() < 0.15:
        phase = np.arange(length, dtype=np.float32) * float(2 * np.pi * rng.choice([50, 60]) / rate)
        parts.append(sum(rng.uniform() ** 2 * np.sin(k * phase + k * k) for k in range(1, 6)))
        levels.append(rng.uniform(12, 40))
    scaled = (part * amplitude(-db) / rms(part) for part, db in zip(parts, levels, strict=True))
    return rms(sound) * sum(scaled, np.zeros_like(sound))


def _high_pass(edge: float, order: float) -> Floats:
    return -10 * np.log10(1 + (edge / _HERTZ) ** (2 * order))


def _low_pass(edge: float, order: float) -> Floats:
    return -10 * np.log10(1 + (_HERTZ / edge) ** (2 * order))


def _ragged(rng: np.random.Generator, spread_db: float, octaves: float) -> Floats:
    """Peaks and dips with this standard deviation, and about this wide."""
    sigma = octaves * _PER_OCTAVE / 2
    smooth = ndimage.gaussian_filter1d(rng.standard_normal(len(_HERTZ)), sigma, mode="wrap")
    return spread_db * smooth / smooth.std()


def _gains(curve: Floats, n_points: int, rate: int) -> Floats:
    decibels = np.interp(fft.rfftfreq(n_points, 1 / rate), _HERTZ, curve - curve.max())
    return 10 ** (decibels.clip(-100).astype(np.float32) / 20)


def _response(curve: Floats, rate: int) -> Response:
    """The response of minimum phase, which is how a transducer rings."""
    half = fft.next_fast_len(rate // 8, real=True)
    cepstrum = fft.irfft(np.log(_gains(curve, 2 * half, rate)))
    cepstrum[1:half] *= 2
    cepstrum[half + 1 :] = 0
    return Response(fft.irfft(np.exp(fft.rfft(cepstrum)))[:half], sample_rate=rate)


def _filtered(samples: Floats, curve: Floats, rate: int) -> Floats:
    return _response(curve, rate).convolve(samples)[:, : samples.shape[1]]
