import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import arraytecc as at
from arraytecc.audio.recording import Recording
from arraytecc.audio.soundprint import first_matches, soundprint
from tests.signals import array_noise, write


def printed(samples, rate=16000):
    return soundprint(Recording.of(samples, rate))


@given(st.integers(0, 999), st.floats(0.05, 1.9), st.sampled_from([8000, 11025, 44100]))
def test_only_the_same_waveform_matches(seed, gain, rate):
    x = array_noise(2, 9000, seed)
    copy = np.round(gain * x * 2**11) / 2**11 + 0.1
    others = array_noise(2, 9000, seed + 1), np.roll(x, 40), x[:, ::-1], x[:, :-100], 0 * x
    known = [printed(each, rate) for each in (*others, x)]
    assert first_matches([printed(copy, rate), known[4]], known).tolist() == [5, -1]


def test_its_values_never_change():
    """Stores and models hold them."""
    t = np.arange(8000) / 16000
    length, values = printed(np.sin(2 * np.pi * np.c_[[3000, 1000]] * t * t)).split(":")
    assert (length, values[:16]) == ("500", "3cc00c170cf7e02b")


@pytest.mark.filterwarnings("ignore::arraytecc.ArrayteccWarning")
def test_an_audit_finds_real_copies_and_no_other_take_or_replay(data, tmp_path):
    table = at.read_manifest(data / "replay")
    copies = table[::4].assign(id=lambda t: "copy " + t["id"], split="other")
    copies["path"] = [
        write(tmp_path / f"{n}.wav", at.read(path).values / 2, at.read(path).sample_rate, "PCM_16")
        for n, path in enumerate(copies["path"])
    ]
    found = at.audit(pd.concat([table, copies]), n_bootstrap=0).set_index("cue")["finding"]
    assert found["duplicate_audio"].startswith("30 shared between splits")
    assert "within" not in found["duplicate_audio"]
