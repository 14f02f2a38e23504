"""Training the network that finds speech, on clips of speech and other sounds."""

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor, nn

from arraytecc.dsp.signal import SAMPLE_RATE, Floats, windows
from arraytecc.simulation import Noise, variety
from arraytecc.simulation.signals import amplitude, generator, new_seed, rms
from arraytecc.speech.network import DILATIONS, STEP, network_inputs
from sim.detector import other_sounds
from sim.detector.material import MICROPHONE, Material, Rng, in_a_room

_STEP = round(STEP * SAMPLE_RATE)
_LENGTH = 151 * _STEP
_WIDTH = 48


def make_clip(material: Material, seed: int, number: int) -> tuple[Floats, Floats]:
    """Three seconds as the network's inputs, and which frames are speech."""
    rng = generator(seed, "clip", number)
    # Many recordings are cut close to the sound, and beyond their ends there is nothing.
    length = _LENGTH if rng.uniform() < 0.4 else int(variety.log_uniform(rng, (4000, _LENGTH)))
    heard: Floats
    spoken, heard = np.zeros((2, length), np.float32)
    if rng.uniform() < 0.6:
        seconds = min(variety.log_uniform(rng, (0.3, 3)), 0.8 * length / SAMPLE_RATE)
        words = material.utterance(seconds, rng)[:length]
        spoken[rng.integers(length - len(words) + 1) :][: len(words)] = words
        heard = material.replayed(spoken, rng) if rng.uniform() < 0.5 else spoken
        heard = in_a_room(_brightened(heard, rng), rng)
        heard = heard * (rms(spoken) / rms(heard))
    if not spoken.any() or rng.uniform() < 0.2:
        other = _other_sound(material, length, rng)
        heard = heard + other * (amplitude(-rng.uniform(8, 30)) / (rms(other) + 1e-9))
    if heard.any() and rng.uniform() < 0.8:
        heard = material.captured(heard, rng)
    if spoken.any():
        heard = heard * (rms(spoken) / rms(heard))
    if rng.uniform() < 0.15:
        heard = heard + rng.standard_normal(length) * (rms(heard) * amplitude(-rng.uniform(0, 20)))

    start = rng.integers(_LENGTH - length + 1)
    edges = start, _LENGTH - length - start
    spoken, heard = np.pad(spoken, edges), np.pad(heard, edges)
    power = _power(spoken)
    is_speech = ndimage.binary_closing(power > 1e-3 * power.max(), np.ones(7))
    if rng.uniform() < 0.45:
        size = int(variety.log_uniform(rng, (1200, 32000)))
        beep = other_sounds.beep(size, rng)
        beep = in_a_room(beep, rng) if rng.uniform() < 0.3 else beep
        gain = (1 if spoken.any() else rms(heard) + 1e-3) * amplitude(rng.uniform(-15, 25))
        placed = _beside(beep * (gain / (rms(beep) + 1e-9)), spoken, rng)
        heard = heard + placed
        is_speech &= _power(placed) < 0.1 * ndimage.uniform_filter1d(power, 5) + 1e-9
    return network_inputs(heard, _STEP)[0].astype(np.float16), is_speech.astype(np.float16)


def _other_sound(material: Material, length: int, rng: Rng) -> Floats:
    kind = rng.uniform()
    if kind < 0.06:
        return material.kitchen(length, rng)
    if kind < 0.09:
        tune = Noise("music").diffuse(MICROPHONE, duration=length / SAMPLE_RATE, seed=new_seed(rng))
        return tune.values[0]
    makers = [other_sounds.music, other_sounds.noise, other_sounds.drone, other_sounds.beep]
    sound = makers[rng.choice(4, p=[0.5, 0.25, 0.15, 0.1])](length, rng).astype(np.float32)
    if sound.any() and rng.uniform() < 0.2:
        sound = _brightened(material.replayed(sound, rng), rng)
    return in_a_room(sound, rng) if rng.uniform() < 0.6 else sound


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
    placed = np.zeros(3 * _LENGTH, np.float32)
    placed[_LENGTH + start :][: len(beep)] = beep
    return placed[_LENGTH : 2 * _LENGTH]


def _power(samples: Floats) -> Floats:
    return np.square(windows(samples, 2 * _STEP, _STEP)).mean(axis=1)


class _Network(nn.Module):
    """`audio.voicing.speech_odds`, for a batch of clips."""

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
    """Learn from (clip, frame, input) values; return the arrays of ``voicing.npz``."""
    torch.manual_seed(seed)
    x, y = torch.from_numpy(inputs), torch.from_numpy(targets)
    network, n_batches = _Network(x.shape[2]), len(x) // 32
    optimizer = torch.optim.AdamW(network.parameters(), weight_decay=0.05)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 4e-3, epochs * n_batches)
    for _ in range(epochs):
        for batch in torch.randperm(len(x)).tensor_split(n_batches):
            odds, truth = network(x[batch].float()), y[batch].float()
            loss = nn.functional.binary_cross_entropy_with_logits(odds, truth, 1 + truth)
            # One false frame is enough to pass a tune for speech, so the worst one counts too.
            wordless = truth.amax(1) == 0
            loss = loss + 0.2 * (nn.functional.softplus(odds.amax(1) - 1) * wordless).mean()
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
