"""Training the network that finds speech, on clips of speech and other sounds."""

import numpy as np
import torch
from scipy import ndimage, signal
from torch import Tensor, nn

from arraytecc.dsp.signal import SAMPLE_RATE, Floats, Marks, windows
from arraytecc.simulation import Noise, variety
from arraytecc.simulation.signals import amplitude, generator, new_seed, rms
from arraytecc.speech.network import DILATIONS, STEP, network_inputs
from sim.detector import other_sounds
from sim.detector.material import MICROPHONE, Material, Rng, draw_corpus, excerpt, narrowed

_STEP = round(STEP * SAMPLE_RATE)
_LENGTH = 101 * _STEP
_WIDTH = 64
_SHORTEST_WORD = 5  # Frames.
_TELEPHONE = signal.butter(4, (300, 3400), "band", fs=SAMPLE_RATE, output="sos")
_VOICE_BAND = signal.butter(2, (150, 3800), "band", fs=SAMPLE_RATE, output="sos")


def make_clip(material: Material, seed: int, number: int) -> tuple[Floats, Floats]:
    """Two seconds as the network's inputs, and which frames are speech."""
    rng = generator(seed, "clip", number)
    # Many recordings are cut close to the sound, and beyond their ends there is nothing.
    length = _LENGTH if rng.uniform() < 0.5 else int(variety.log_uniform(rng, (4000, _LENGTH)))
    if rng.uniform() < 0.55:
        spoken, heard = _speech(material, length, rng)
    else:
        spoken, heard = np.zeros(length), _other_sound(material, length, rng)
        if heard.any() and rng.uniform() < 0.6:
            heard = material.captured(heard, rng)
    if rng.uniform() < 0.1:
        hiss = rng.standard_normal(len(heard))
        heard = heard + hiss * (rms(heard) * amplitude(-rng.uniform(3, 20)))
    if (line := rng.uniform()) < 0.2:
        heard = narrowed(signal.sosfilt(_TELEPHONE, heard) if line < 0.04 else heard)

    start = rng.integers(_LENGTH - len(heard) + 1)
    edges = start, _LENGTH - len(heard) - start
    spoken, heard = np.pad(spoken, edges), np.pad(heard, edges)
    power = _power(spoken)
    is_speech = ndimage.binary_closing(power > 1e-3 * power.max(), np.ones(7))
    if rng.uniform() < 0.35:
        beep = other_sounds.beep(int(variety.log_uniform(rng, (1200, 32000))), rng)
        beep = material.in_a_room(beep, rng) if rng.uniform() < 0.3 else beep
        gain = (rms(heard) + 1e-3) * amplitude(rng.uniform(-12, 25))
        placed = _beside(beep * (gain / (rms(beep) + 1e-9)), spoken, rng)
        heard = heard + placed
        is_speech &= _power(placed) < 0.1 * ndimage.uniform_filter1d(power, 5) + 1e-9
    return network_inputs(heard, _STEP)[0].astype(np.float16), is_speech.astype(np.float16)


def _speech(material: Material, length: int, rng: Rng) -> tuple[Floats, Floats]:
    """The words alone, with zeros around them, and what a microphone hears of them."""
    untouched, syllable = rng.uniform(size=2) < (0.35, 0.25)
    # No corpus has single words from children, so syllables are often cut from their sentences.
    corpus = "devices/learners" if syllable and rng.uniform() < 0.5 else draw_corpus(rng)
    heard = (material.recording if untouched else material.new_voice)(corpus, rng).samples
    if syllable:
        heard = excerpt(heard, variety.log_uniform(rng, (0.16, 0.6)), rng)
        heard = heard / (rms(heard) + 1e-9)
    elif len(heard) > _LENGTH:
        heard = excerpt(heard, _LENGTH / SAMPLE_RATE, rng)
    spoken = heard * _loud_parts(heard)
    if spoken.any() and rng.uniform() < 0.3:  # Some corpora trim each word to its very ends.
        first, last = np.flatnonzero(spoken)[[0, -1]]
        spoken, heard = spoken[first:last], heard[first:last]
    if untouched:
        return spoken, heard
    before = int(rng.integers(max(length - len(heard), 0) + 1))
    edges = before, max(length - len(heard) - before, 0)
    spoken, heard = np.pad(spoken, edges), np.pad(heard, edges)
    level = rms(heard)
    if rng.uniform() < 0.4:
        heard = material.replayed(heard, rng)
    heard = material.in_a_room(_brightened(heard, rng), rng)
    if rng.uniform() < 0.15:
        other = _other_sound(material, len(heard), rng)
        heard = heard + other * (rms(heard) * amplitude(-rng.uniform(8, 30)) / (rms(other) + 1e-9))
    if rng.uniform() < 0.8:
        heard = material.captured(heard, rng)
    return spoken, heard * (level / rms(heard))


def _loud_parts(words: Floats) -> Marks:
    """The samples of a real recording that count as speech: loud, above its noise, and no click."""
    power = np.square(signal.sosfilt(_VOICE_BAND, words))
    power = ndimage.uniform_filter1d(power, 2 * _STEP)[::_STEP]
    least = np.clip(8 * np.percentile(power, 10), 2e-3 * power.max(), 0.1 * power.max())
    loud = ndimage.binary_opening(power > least, np.ones(4)) | (power > power.max() / 4)
    return np.repeat(loud, _STEP)[: len(words)]


def _other_sound(material: Material, length: int, rng: Rng) -> Floats:
    """A recorded or generated sound that is not speech."""
    if (kind := rng.uniform()) < 0.03:
        tune = Noise("music").diffuse(MICROPHONE, duration=length / SAMPLE_RATE, seed=new_seed(rng))
        return tune.values[0]
    if kind < 0.38:
        sound = material.everyday_sound(length, rng)
    else:
        makers = [other_sounds.music, other_sounds.noise, other_sounds.drone, other_sounds.beep]
        sound = makers[rng.choice(4, p=[0.55, 0.2, 0.15, 0.1])](length, rng).astype(np.float32)
    if sound.any() and rng.uniform() < 0.2:
        sound = _brightened(material.replayed(sound, rng), rng)
    return material.in_a_room(sound, rng) if rng.uniform() < 0.5 else sound


def _brightened(sound: Floats, rng: Rng) -> Floats:
    """Now and then, the harsh treble of an overdriven phone."""
    if rng.uniform() < 0.3:
        sound = np.tanh(sound * (rng.uniform(0.5, 5) / np.abs(sound).max()))
        sound = sound - rng.uniform(0.5, 1) * np.roll(sound, 1)
    return sound


def _beside(beep: Floats, spoken: Floats, rng: Rng) -> Floats:
    """Put a beep just before the speech, just after it, or anywhere."""
    start = int(rng.integers(-len(beep) // 2, _LENGTH))
    if len(voiced := np.flatnonzero(spoken)):
        gap = rng.choice([0, int(rng.integers(6000))])
        start = rng.choice([start, voiced[0] - gap - len(beep), voiced[-1] + gap])
    placed = np.zeros(4 * _LENGTH, np.float32)
    placed[_LENGTH + max(start, -_LENGTH) :][: len(beep)] = beep
    return placed[_LENGTH : 2 * _LENGTH]


def _power(samples: Floats) -> Floats:
    return np.square(windows(samples, 2 * _STEP, _STEP)).mean(axis=1)


class _Network(nn.Module):
    """`speech.network.speech_odds`, for a batch of clips."""

    def __init__(self, n_inputs: int) -> None:
        super().__init__()
        self.first, self.last = nn.Linear(n_inputs, _WIDTH), nn.Linear(_WIDTH, 1)
        self.layers = nn.ModuleList(nn.Linear(3 * _WIDTH, _WIDTH) for _ in DILATIONS)

    def forward(self, x: Tensor) -> Tensor:
        x = self.first(x)
        for layer, gap in zip(self.layers, DILATIONS, strict=True):
            p = nn.functional.pad(x.relu(), (0, 0, gap, gap))
            x = x + layer(torch.cat([p[:, : -2 * gap], p[:, gap:-gap], p[:, 2 * gap :]], 2))
        return self.last(x.relu())[..., 0]


def train_finder(inputs: Floats, targets: Floats, *, seed: int, epochs: int) -> dict[str, Floats]:
    """Learn from (clip, frame, input) values; return the arrays of the finder's file."""
    torch.manual_seed(seed)
    x, y = torch.from_numpy(inputs), torch.from_numpy(targets)
    network, n_batches = _Network(x.shape[2]), len(x) // 32
    optimizer = torch.optim.AdamW(network.parameters(), weight_decay=0.05)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 4e-3, epochs * n_batches)
    for _ in range(epochs):
        for batch in torch.randperm(len(x)).tensor_split(n_batches):
            odds, truth = network(x[batch].float()), y[batch].float()
            loss = nn.functional.binary_cross_entropy_with_logits(odds, truth, 1 + truth)
            # A few frames decide a whole clip: a tune must have none that is sure, and a word some.
            wordless, worded = truth.amax(1) == 0, truth.sum(1) >= _SHORTEST_WORD
            surest = odds.masked_fill(truth == 0, -10).topk(_SHORTEST_WORD).values[:, -2]
            loss = loss + 0.25 * (nn.functional.softplus(odds.amax(1) - 1) * wordless).mean()
            loss = loss + 0.15 * (nn.functional.softplus(3 - surest) * worded).mean()
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
            schedule.step()
    weights = {name: value.numpy().T for name, value in network.state_dict().items()}
    layers = range(len(DILATIONS))
    return {
        "first": weights["first.weight"],
        "first_bias": weights["first.bias"],
        "layers": np.stack([weights[f"layers.{n}.weight"] for n in layers]),
        "biases": np.stack([weights[f"layers.{n}.bias"] for n in layers]),
        "last": weights["last.weight"][:, 0],
        "last_bias": weights["last.bias"],
    }
