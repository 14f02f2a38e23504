"""Seeded test signals."""

import numpy as np
import soundfile
from scipy.signal import lfilter

import arraytecc as at


def array_noise(n_channels=4, length=6000, seed=0):
    """One modulated source, coloured and delayed differently at each microphone."""
    rng = np.random.default_rng(seed)
    source = lfilter([1], [1, -0.9], rng.normal(size=length))
    source *= 1.05 + np.sin(np.arange(length) / 300)
    channels = [lfilter(rng.normal(size=12), [1], source) for _ in range(n_channels)]
    samples = np.array(channels) + 0.05 * rng.normal(size=(n_channels, length))
    return (0.5 * samples / np.abs(samples).max()).astype(np.float32)


def recording(n_channels=4, length=6000, seed=0, sample_rate=16000):
    return at.from_array(array_noise(n_channels, length, seed), sample_rate=sample_rate)


def write(path, samples, sample_rate=16000, subtype="FLOAT", **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, np.transpose(samples), sample_rate, subtype=subtype, **options)
    return path


def talker(seed=0, seconds=1.5, n_channels=1, sample_rate=16000, small_loudspeaker=False):
    """A synthetic talker close by in a quiet room, or the same through a phone."""
    from arraytecc.simulation import MicArray, Scene, Transducer, Voice

    array = MicArray.line(n_channels, pitch=0.05, sample_rate=sample_rate)
    speech = Voice(pitch=100 + 5 * (seed % 8)).speak(seconds, sample_rate=sample_rate, seed=seed)
    if small_loudspeaker:
        phone = Transducer(low=800, resonances=((2500, 8, 3),))
        speech = phone.apply(phone.apply(speech))
    scene = Scene.draw("B", array, distance=(0.3, 0.5), seed=seed)
    samples = scene.capture(speech, before=0.25, after=0.25).values
    return 0.3 * samples / np.abs(samples).max()


def beep(seconds, n_channels=1, hertz=1000):
    return np.tile(
        0.2 * np.sin(2 * np.pi * hertz * np.arange(seconds * 16000) / 16000), (n_channels, 1)
    )
