from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from arraytecc import InputError
from arraytecc.simulation import Chain, MicArray, Replay, Room, Scene, Transducer, Voice
from tests.simulation.measures import MICROPHONE, RATE, click, decibels

SPEECH = Voice().speak(0.6, sample_rate=RATE)
FREE_FIELD = Scene(Room((9, 9, 9), t60=0), (4, 4, 4), MICROPHONE.at((5, 4, 4)))


def quiet(seed, array=MICROPHONE, **options):
    return replace(Scene.draw("B", array, seed=seed, **options), noise=None)


def test_a_linear_replay_is_the_convolution_of_its_parts():
    recorder, loudspeaker = Transducer(low=100, high=6000), Transducer(low=500, high=4000)
    first, last = quiet(1), quiet(2, MicArray.device("D4"))
    chain = Chain(last, replays=[Replay(first, recorder=recorder, loudspeaker=loudspeaker)])
    speech = SPEECH.pad(time=(400, RATE), constant_values=0).drop_vars("time")
    expected = signal.fftconvolve(speech.values, first.response.samples)
    for order, edge, kind in [
        (2, 100, "high"),
        (4, 6000, "low"),
        (2, 500, "high"),
        (4, 4000, "low"),
    ]:
        analogue = signal.butter(order, edge, kind, analog=True)
        gains = signal.freqs(*analogue, np.fft.rfftfreq(1 << 16, 1 / RATE))[1]
        expected = np.fft.irfft(np.fft.rfft(expected, 1 << 16) * gains)
    expected = signal.fftconvolve(expected, last.response.samples)
    heard = chain.apply(speech).values
    expected = expected[:, first.response.onset + last.response.onset :][:, : heard.shape[1]]
    assert chain.order == "1PR"
    assert decibels(heard - expected) < decibels(expected) - 60


@pytest.mark.parametrize("device", ["D1", "D4"])
@pytest.mark.parametrize("rate", [16000, 48000])
def test_a_perfect_replay_leaves_no_trace(device, rate):
    """Any difference would be the simulator's own, for a classifier to find."""
    scene = Scene.draw("C", MicArray.device(device))
    speech = Voice().speak(0.5, sample_rate=rate)
    perfect = Replay(FREE_FIELD, loudspeaker=Transducer())
    genuine = Chain(scene).apply(speech, before=0.1, after=0.1)
    replayed = Chain(scene, replays=[perfect, perfect]).apply(speech, before=0.1, after=0.1)
    assert decibels(replayed - genuine) < decibels(genuine) - 100


def test_a_replay_adds_nothing_above_the_band_of_the_speech():
    harsh = Replay(Scene.draw("B", MICROPHONE), loudspeaker=Transducer(harmonics=(0.2, 0.1)))
    heard = Chain(quiet(1, MicArray.device("D1")), replays=[harsh]).apply(SPEECH, before=0.1)
    frequencies, density = signal.welch(heard.values[0], 44100, "blackmanharris", 1024)
    assert density[frequencies > 8500].max() < 1e-8 * density.max()


@pytest.mark.parametrize("seed", range(5))
def test_the_direct_to_reverberant_ratio_falls_with_each_replay(seed):
    replays = [
        Replay(quiet(10 * seed + n, distance=(0.5, 1)), loudspeaker=Transducer()) for n in (1, 2)
    ]
    ratios = []
    for order in range(3):
        heard = Chain(quiet(seed), replays=replays[:order]).apply(click(800, 2 * RATE)).values[0]
        ratios.append(10 * np.log10(np.sum(heard[:841] ** 2) / np.sum(heard[841:] ** 2)))
    assert ratios[0] == pytest.approx(quiet(seed).response.drr_db, abs=0.01)
    assert ratios[0] > ratios[1] + 1 > ratios[2] + 2


def test_each_room_is_driven_with_the_directivity_of_what_plays_in_it():
    talker = Voice().directivity
    first, second = (Transducer.loudspeaker("B", seed=seed) for seed in (1, 2))
    replays = [
        Replay(replace(quiet(1), directivity=talker), loudspeaker=first),
        Replay(quiet(2), loudspeaker=second),
    ]
    chain = Chain(quiet(3), replays=replays)
    found = [replay.scene.directivity for replay in chain.replays] + [chain.scene.directivity]
    assert found == [talker, first.directivity, second.directivity]


@given(st.sampled_from("ABCD"), st.floats(0.01, 0.27), st.integers(0, 10_000))
def test_every_environment_has_a_place_for_an_array_within_its_limit(environment, radius, seed):
    scene = Scene.draw(environment, MicArray.ring(4, radius=radius, sample_rate=RATE), seed=seed)
    points = np.vstack([scene.array.positions, scene.source])
    assert (points > 0.14).all()
    assert (points < np.subtract(scene.room.size, 0.14)).all()
    assert 0.39 < scene.distance < 3.01
    assert (scene.room.t60 == 0) == (environment == "A")
    assert (scene.noise_source is not None) == (environment == "C")


def test_impossible_scenes_are_refused():
    with pytest.raises(InputError, match="no place in a car"):
        Scene.draw("D", MicArray.line(8, pitch=0.3, sample_rate=RATE))
    with pytest.raises(InputError, match="no place in a quiet room"):
        Scene.draw("B", MICROPHONE, distance=(30, 40))
    with pytest.raises(InputError, match="GB of memory"):
        FREE_FIELD.capture(SPEECH, before=1e6)
    with pytest.raises(InputError, match="GB of memory"):
        Voice().speak(1e5, sample_rate=RATE)


@pytest.mark.parametrize("pitch", [90, 150, 240])
@pytest.mark.parametrize("rate", [16000, 44100])
def test_a_voice_has_its_pitch(pitch, rate):
    speech = Voice(pitch=pitch).speak(3, sample_rate=rate).values[0]
    frames = speech[: len(speech) // (rate // 20) * (rate // 20)].reshape(-1, rate // 20)
    loud = frames[frames.std(axis=1) > speech.std()]
    lags = [signal.correlate(f, f)[len(f) - 1 :][rate // 330 : rate // 60].argmax() for f in loud]
    assert rate / (np.median(lags) + rate // 330) == pytest.approx(pitch, rel=0.1)
    assert decibels(speech) == pytest.approx(-26, abs=0.1)


def test_voices_can_be_told_apart():
    def spectrum(voice, seed):
        speech = Voice.draw(seed=voice).speak(4, sample_rate=RATE, seed=seed).values[0]
        return np.log(signal.welch(speech, RATE, nperseg=1024)[1][4:320])

    enrolled = np.array([spectrum(voice, 100 + voice) for voice in range(8)])
    nearest = [np.std(enrolled - spectrum(v, 200 + v), axis=1).argmin() for v in range(8)]
    assert np.sum(np.equal(nearest, range(8))) >= 6  # Chance is 1.
