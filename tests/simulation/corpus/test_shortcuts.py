"""Nothing but the replay chain may tell the classes apart, on a corpus of 600."""

import numpy as np
import pandas as pd
import pytest
import soundfile
from sklearn.metrics import roc_curve

from arraytecc.simulation import MicArray, simulate
from tests.simulation.measures import decibels

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def corpus(tmp_path_factory):
    out = tmp_path_factory.mktemp("corpus")
    pair = MicArray.line(2, pitch=0.06, sample_rate=16000)
    return simulate(out, recordings=600, device=pair, duration=(0.5, 0.9), workers=1)


def cues_of(path):
    samples, rate = soundfile.read(path)
    frame = rate // 200
    power = np.square(samples[: len(samples) // frame * frame]).reshape(-1, frame, samples.shape[1])
    power = power.mean(axis=(1, 2))
    floor = power[:4].mean()
    active = np.flatnonzero(power > floor + 0.1 * (power.max() - floor))
    return {
        "duration": len(samples) / rate,
        "level": decibels(samples),
        "leading silence": active[0],
        "trailing silence": len(power) - active[-1],
        "noise floor": floor,
        "last samples": power[-4:].mean(),
        "offset": abs(samples.mean()),
        "zeros": np.mean(samples[: 4 * frame] == 0),
    }


@pytest.fixture(scope="module")
def cues(corpus):
    return pd.DataFrame(map(cues_of, corpus["path"]))


def either_polarity_eer(is_genuine, scores):
    accepted, found, _ = roc_curve(is_genuine, scores)
    rate = np.interp(0, accepted - (1 - found), accepted)
    return min(rate, 1 - rate)


@pytest.mark.parametrize(
    "cue",
    [
        "duration", "level", "leading silence", "trailing silence", "noise floor", "last samples",
        "offset", "zeros",
    ],
)  # fmt: skip
def test_a_cue_outside_the_chain_is_at_chance(corpus, cues, cue):
    assert cues[cue].nunique() > 10
    assert either_polarity_eer(corpus["label"] == "genuine", cues[cue]) >= 0.42


def test_the_measure_would_notice_a_shortcut(corpus, cues):
    genuine = corpus["label"] == "genuine"
    assert either_polarity_eer(genuine, cues["level"] - 3 * genuine) < 0.42


def test_the_files_are_as_the_manifest_says(corpus, cues):
    np.testing.assert_allclose(cues["duration"], corpus["duration"].astype(float), atol=1e-4)
    np.testing.assert_allclose(cues["level"], corpus["level_db"].astype(float), atol=0.01)
    quiet = corpus["environment"] == "B"
    late = cues["leading silence"][quiet] / 200 - corpus["leading_silence"][quiet].astype(float)
    assert late.min() >= -0.005
    assert late.median() < 0.02
    rooms = corpus[corpus["environment"].isin(["B", "C"])]
    measured, target = rooms["measured_t60"].astype(float), rooms["t60"].astype(float)
    np.testing.assert_allclose(measured, target, rtol=0.15)


def test_a_pair_shares_everything_but_the_chain(corpus):
    shared = [
        "split", "speaker", "device", "environment", "room", "source_position", "facing",
        "microphone_positions", "gains_db", "self_noise_db", "noise", "noise_position", "snr_db",
        "duration", "level_db", "leading_silence", "trailing_silence",
    ]  # fmt: skip
    pairs = corpus.groupby("pair")
    assert (pairs["label"].nunique() == 2).all()
    assert (pairs[shared].nunique() == 1).all(axis=None)


@pytest.mark.parametrize(
    "columns",
    [
        ["speaker"],
        ["room", "attacker_room", "assistant_room"],
        ["room_size", "attacker_room_size", "assistant_room_size"],
        ["loudspeaker", "first_loudspeaker"],
        ["loudspeaker_resonances", "first_loudspeaker_resonances"],
        ["recorder"],
    ],
)
def test_splits_share_nothing(corpus, columns):
    indoors = corpus[corpus["environment"] != "A"] if "room_size" in columns else corpus
    used = indoors.melt("split", columns).query("value != ''")
    assert used["split"].nunique() == 3
    assert (used.groupby("value")["split"].nunique() == 1).all()
