import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft, signal

import arraytecc as at
from tests.features.baselines.signals import RATE, noise, recording, speech, static, tone

FLOOR = 2.220446e-16


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_lfcc_2021_matches_the_organisers_code(data, dtype):
    expected = np.load(data / "expected/asvspoof.npz")["lfcc_2021"]
    ours = at.get_feature("lfcc-2021", dtype=dtype)(speech(data))
    np.testing.assert_allclose(ours, expected, rtol=0, atol=1e-4)


@pytest.mark.parametrize(
    ("window", "n_fft", "n_subbands", "fmin", "fmax", "taper"),
    [(320, 512, 40, 0, 8000, "hamming"), (400, 1024, 26, 100, 7000, "hann")],
)
def test_mfcc_matches_librosa(window, n_fft, n_subbands, fmin, fmax, taper):
    librosa = pytest.importorskip("librosa")
    samples = noise(RATE) * np.linspace(0.01, 1, RATE) + tone(440)
    mel = librosa.feature.melspectrogram(
        y=np.pad(samples, (n_fft - window) // 2),  # librosa centres its window in the FFT.
        sr=RATE,
        n_fft=n_fft,
        win_length=window,
        hop_length=160,
        window=signal.get_window(taper, window, fftbins=False),
        center=False,
        n_mels=n_subbands,
        fmin=fmin,
        fmax=fmax,
        htk=True,
        norm=None,
    )
    expected = librosa.feature.mfcc(S=librosa.power_to_db(mel, top_db=None), n_mfcc=13)
    options = {"n_fft": n_fft, "n_subbands": n_subbands, "fmin": fmin, "fmax": fmax, "taper": taper}
    ours = static("mfcc", samples, window=window / RATE, compression="db", **options)
    np.testing.assert_allclose(ours, expected, rtol=0, atol=1e-5)


@given(
    window=st.integers(4, 600),
    hop=st.integers(1, 900),
    extra=st.integers(0, 1500),
    pad=st.booleans(),
)
def test_stft_is_the_log_power_of_each_frame(window, hop, extra, pad):
    samples = noise(window + extra)
    starts = list(range(0, extra + 1, hop))
    if pad and len(samples) > max(starts[-1] + window, starts[-1] + hop):
        starts.append(starts[-1] + hop)
    padded = np.pad(samples, (0, window))
    frames = [padded[start : start + window] * np.hamming(window) for start in starts]
    expected = np.abs(np.fft.rfft(frames, 601)).T ** 2

    ours = static("stft", samples, window=window / RATE, hop=hop / RATE, n_fft=601, pad=pad)
    np.testing.assert_allclose(ours, np.log(expected + FLOOR), rtol=0, atol=1e-7)
    np.testing.assert_allclose(ours.time, (np.array(starts) + window / 2) / RATE)
    np.testing.assert_allclose(ours.frequency, np.fft.rfftfreq(601, 1 / RATE))


@pytest.mark.parametrize(("length", "count"), [(480, 1), (481, 2), (720, 2), (721, 3)])
def test_lfcc_2021_fills_its_last_frame_with_zeros(length, count):
    samples = noise(length)
    filled = np.pad(samples, (0, 240 * (count + 1) - length))
    expected = static("lfcc-2021", filled, pad=False)
    assert expected.sizes["time"] == count
    np.testing.assert_allclose(static("lfcc-2021", samples), expected)


def test_blocks_join_without_a_seam():
    samples = noise(6 * RATE)
    whole = static("lfcc", samples, preemphasis=0.97)
    emphasised = signal.lfilter([1, -0.97], 1, samples)
    np.testing.assert_allclose(whole[:, 100:], static("lfcc", emphasised[RATE:]), atol=1e-10)


@pytest.mark.parametrize("name", ["stft", "melfb", "linfb"])
def test_a_tone_peaks_in_the_row_labelled_nearest_to_it(name):
    gram = at.get_feature(name)(recording(tone(3000)))
    rows = gram["frequency" if name == "stft" else "subband"]
    assert rows.attrs["units"] == "Hz"
    assert gram.mean("time").values.argmax() == np.abs(rows.values - 3000).argmin()


def test_linear_triangles_share_out_all_the_power_between_their_centres():
    samples = tone(1234) + tone(5678)
    pooled = np.exp(static("linfb", samples, taper="hann")).sum("subband")
    # Parseval, for the positive half of a 512-point spectrum.
    frames = np.lib.stride_tricks.sliding_window_view(samples, 320)[::160] * np.hanning(320)
    np.testing.assert_allclose(pooled, 256 * (frames**2).sum(axis=1), rtol=1e-6)


@pytest.mark.parametrize(("cepstrum", "gram"), [("mfcc", "melfb"), ("lfcc", "linfb")])
def test_cepstra_are_the_dct_of_the_filterbank_energies(cepstrum, gram):
    samples = noise(4000)
    expected = fft.dct(static(gram, samples).values, norm="ortho", axis=0)
    np.testing.assert_allclose(static(cepstrum, samples, n_coefficients=40), expected, atol=1e-10)


def test_default_frames_line_up_with_those_of_tecc():
    x = recording(noise(5000))
    for name in ("mfcc", "lfcc", "stft", "melfb", "linfb", "emdcc"):
        np.testing.assert_array_equal(at.get_feature(name)(x).time, at.tecc(x).time)


@pytest.mark.parametrize("name", ["mfcc", "cqcc", "band-ratio"])
def test_the_loudest_channel_is_found_in_what_is_analysed(name):
    samples = np.random.default_rng(0).normal(0, 0.01, (4, 24000)) * [[1], [2], [1.5], [1]]
    samples[0] += 0.3  # An offset is no sound, and neither is what resampling removes.
    samples[3] += 0.2 * np.sin(2 * np.pi * 15000 / 48000 * np.arange(24000)) * np.hanning(24000)
    samples[2, 12000:] *= 3
    x = at.from_array(samples, sample_rate=48000)
    for options, channel in [({}, 2), ({"duration": 0.25}, 1), ({"channels": [0, 1, 3]}, 1)]:
        found = at.get_feature(name, select="loudest", **options)(x)
        np.testing.assert_allclose(found, at.get_feature(name, select=channel, **options)(x))
    with pytest.raises(at.InputError, match="'loudest'"):
        at.get_feature(name, select="max")
