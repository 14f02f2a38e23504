import pickle
from itertools import cycle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import arraytecc as at
from tests.features.teager import oracle
from tests.signals import array_noise, recording


def feed(stream, samples, sizes):
    frames, start = [], 0
    for size in cycle(sizes):
        if start >= samples.shape[1]:
            return np.hstack([*frames, stream.finish()])
        frames.append(stream.push(samples[:, start : start + size]))
        start += size
    raise AssertionError


@given(
    sizes=st.lists(st.integers(0, 3000), min_size=1, max_size=4).filter(lambda s: max(s) > 60),
    rate=st.sampled_from([16000, 44100, 48000]),
    length=st.integers(1300, 12000),
    feature=st.sampled_from(
        [
            at.get_feature("tecc", normalize=None),
            at.get_feature("tecc-random", seed=3, channels=[1, 2], deltas=1, delta_width=2),
            at.get_feature("secc", select=2, scale="mel", window=0.025),
            at.get_feature("subband-te", window=0.005, hop=0.02, dtype="float64"),
        ]
    ),
)
def test_a_fixed_selection_gives_the_offline_frames(sizes, rate, length, feature):
    x = recording(3, length, sample_rate=rate)
    stream = at.FeatureStream(feature, sample_rate=rate, n_channels=3)
    assert_allclose(feed(stream, x.values, sizes), feature(x), atol=1e-3, rtol=0)


@pytest.mark.parametrize("select", ["mes", "mies", "cross-max"])
def test_the_offline_selection_can_be_given(select):
    x, feature = recording(), at.get_feature(f"ctecc-{select}", dtype="float64")
    selection = at.select_channels(x, select=select, n_subbands=feature.n_subbands)
    stream = at.FeatureStream(feature, sample_rate=16000, n_channels=4, selection=selection)
    assert_allclose(feed(stream, x.values, [160]), feature(x), atol=1e-6, rtol=0)


@pytest.mark.parametrize("forgetting", [None, 0.05])
@pytest.mark.parametrize("sizes", [[160], [7, 5000]])
def test_running_selection_follows_the_level_so_far(forgetting, sizes):
    samples = array_noise(3)
    energy = np.exp([oracle.gram(samples, select=channel)[0] for channel in range(3)])
    memory, level, wanted = np.exp(-0.01 / forgetting) if forgetting else 1, 0, []
    for frame in np.moveaxis(energy, 2, 0):
        level = memory * level + frame
        wanted.append(np.log(frame[level.argmax(axis=0), np.arange(40)]))

    feature = at.get_feature("subband-te", select="max")
    stream = at.FeatureStream(feature, sample_rate=16000, n_channels=3, forgetting=forgetting)
    assert_allclose(feed(stream, samples, sizes), np.transpose(wanted), atol=1e-3, rtol=0)
    assert_array_equal(stream.selected, level.argmax(axis=0))


@pytest.mark.parametrize("select", ["min", "mes", "mies", "cross-max", "cross-min"])
def test_running_selection_ends_at_the_offline_one(select):
    samples = np.pad(array_noise(4), [(0, 0), (800, 800)])
    x = at.from_array(samples, sample_rate=16000)
    offline = at.teager_gram(x, select=select, dtype="float64")
    feature = at.get_feature("subband-te", select=select, dtype="float64")
    stream = at.FeatureStream(feature, sample_rate=16000, n_channels=4)
    frames = feed(stream, samples, [500])
    assert_array_equal(stream.selected, offline.selected)
    last_with_sound = 6799 // 160
    assert_allclose(frames[:, last_with_sound], offline[:, last_with_sound], atol=1e-5)


@pytest.mark.parametrize("name", ["tecc-max", "ctecc-mes"])
@pytest.mark.parametrize("rate", [16000, 44100])
def test_the_stated_delay_is_the_real_one(name, rate):
    feature = at.get_feature(name)
    stream = at.FeatureStream(feature, sample_rate=rate, n_channels=2)
    samples, heard = array_noise(2, rate // 4), 0
    while not stream.push(samples[:, heard : heard + 1]).size:
        heard += 1
    assert 1000 * (heard / rate - feature.window) == pytest.approx(stream.delay_ms, abs=0.13)


def test_memory_does_not_grow():
    stream = at.FeatureStream(sample_rate=44100, n_channels=2)
    block, sizes = array_noise(2, 44100), []
    for _ in range(6):
        stream.push(block)
        sizes.append(len(pickle.dumps(stream)))
    assert sizes[-1] - sizes[1] < 100


def test_a_refused_block_loses_nothing():
    pcm = (array_noise(2) * 32768).astype(np.int16)
    feature = at.get_feature("tecc-max", select=1)
    stream = at.FeatureStream(feature, sample_rate=16000, n_channels=2, channel_axis=1)
    first = stream.push(pcm.T[:3000])
    with pytest.raises(at.InputError, match="channel_axis=1"):
        stream.push(pcm)
    with pytest.raises(at.InputError, match="NaN"):
        stream.push(np.full((10, 2), np.nan))
    frames = np.hstack([first, stream.push(pcm.T[3000:]), stream.finish()])
    assert_allclose(frames, feature(at.from_array(pcm, sample_rate=16000)), atol=1e-3)
    with pytest.raises(at.InputError, match="finished"):
        stream.push(pcm.T)


@pytest.mark.parametrize(
    ("feature", "options", "message"),
    [
        ("tecc", {}, "normalize='cmn' needs the whole recording"),
        ("mfcc", {}, "Only TECC"),
        ("tecc-random", {"forgetting": 1.0}, "fixed"),
        ("tecc-max", {"forgetting": -1}, "forgetting"),
        ("tecc-max", {"selection": [0, 1]}, "select_channels"),
    ],
)
def test_what_cannot_stream_says_so(feature, options, message):
    with pytest.raises(at.InputError, match=message):
        at.FeatureStream(feature, sample_rate=16000, n_channels=2, **options)
