"""Making and writing planned recordings: the work that runs on the cluster."""

import wave
from pathlib import Path

import numpy as np

from arraytecc.dsp.signal import Floats
from arraytecc.files import replacing
from arraytecc.simulation import variety
from arraytecc.simulation.corpus.describing import Row, describe
from arraytecc.simulation.corpus.planning import Take
from arraytecc.simulation.corpus.settings import Settings
from arraytecc.simulation.corpus.sources import excerpt
from arraytecc.simulation.corpus.staging import Staging, stage
from arraytecc.simulation.signals import amplitude, generator, labelled, new_seed, rms

SETTINGS_NAME = "simulation.json"

_FULL_SCALE = 32768
_HIGHEST_PEAK = 0.99


def write_takes(out: Path, settings: Settings, takes: list[Take]) -> list[Row]:
    """Write each take below `out`, and return its row. A file that is there already is kept."""
    if not (out / SETTINGS_NAME).exists():
        raise FileNotFoundError(f"It cannot see {out}; workers must share its file system.")
    rows = []
    for take in takes:
        staging = stage(take, settings)
        samples, found = render(take, staging, settings)
        path = out / take.path(settings)
        if not path.exists():
            _write_wav(path, samples, settings.device[take.device].sample_rate)
        rows.append(describe(take, staging, settings, found))
    return rows


def render(take: Take, staging: Staging, settings: Settings) -> tuple[Floats, dict[str, float]]:
    """A take's (channel, time) samples, and what only making them could tell its manifest."""
    rng = generator(settings.seed, "speech", take.says_as or take.id)
    rate = staging.chain.scene.sample_rate
    seconds = round(staging.duration - staging.leading_silence - staging.trailing_silence, 3)
    if take.speech:
        speech, start = excerpt(take.speech.path, seconds, rng, quick=settings.quick)
        origin = {"speech_start": round(start, 4)}
    else:
        seed = new_seed(rng)
        speech = staging.voice.speak(seconds, sample_rate=rate, seed=seed)
        origin = {"speech_seed": seed}
    if settings.variety:  # A pair shares its voice and its device, as it does its scene.
        origin["device_seed"] = device = new_seed(generator(settings.seed, "device", take.pair))
        words = variety.shifted(speech.values[0], seed=device)[: speech.sizes["time"]]
        speech = labelled(words, speech.attrs["sample_rate"])
    spoken = speech.sizes["time"] / speech.attrs["sample_rate"]
    after = staging.duration - staging.leading_silence - spoken
    # A sample to spare, so that rounding cannot make a pair's lengths differ.
    heard = staging.chain._heard(speech, staging.leading_silence, after + 1 / rate)
    samples = heard.values[:, : round(staging.duration * rate)]
    if settings.variety:
        samples = variety.recorded(
            samples, rate, seed=device, noise_seed=new_seed(rng), quick=settings.quick
        )
    samples = samples - samples.mean(axis=1, keepdims=True)
    samples *= amplitude(staging.level_db) / rms(samples)
    excess = max(1.0, float(np.abs(samples).max()) / _HIGHEST_PEAK)
    found = {"trailing_silence": round(after, 3), "turned_down_db": round(20 * np.log10(excess), 3)}
    return samples / excess, found | origin


def _write_wav(path: Path, samples: Floats, sample_rate: int) -> None:
    """16-bit PCM. Unlike libsndfile, `wave` reports a full disk as what it is."""
    with replacing(path) as partial, partial.open("wb") as file, wave.open(file, "wb") as sound:
        sound.setparams((len(samples), 2, sample_rate, samples.shape[1], "NONE", ""))
        sound.writeframes(np.rint(samples.T * _FULL_SCALE).astype(np.int16).tobytes())
