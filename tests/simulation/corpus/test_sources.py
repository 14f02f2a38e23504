"""Corpora from the user's own speech, impulse responses and noise."""

import numpy as np
import pandas as pd
import pytest
import soundfile
from scipy import signal

from arraytecc import ArrayteccWarning, InputError
from arraytecc.simulation import Voice, simulate
from arraytecc.simulation.corpus.sources import excerpt, gather
from tests.simulation.measures import RATE, decibels, tone

SMALL = {"recordings": 6, "device": "D4", "duration": 0.6, "environment": "B"}


def write(folder, names, samples=None, rate=RATE):
    if samples is None:
        samples = Voice().speak(1, sample_rate=rate).values[0]
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(folder / name, samples, rate)
    return folder


@pytest.mark.parametrize(
    ("names", "speakers"),
    [
        (["19-1-0.flac", "19-2-0.flac", "007_a.WAV", "NA.wav"], {"19", "007", "NA"}),
        (["all/Zoë/1.wav", "all/李/x/1.wav", "all/a b/1.wav"], {"Zoë", "李", "a b"}),
    ],
)
def test_speakers_come_from_names_or_subfolders(tmp_path, client, names, speakers):
    table = simulate(tmp_path / "out", speech=write(tmp_path / "in", names), client=client, **SMALL)
    assert set(table["speaker"]) == speakers
    assert (table.groupby("speaker")["split"].nunique() == 1).all()


def test_a_manifest_can_name_the_speakers(tmp_path):
    write(tmp_path, ["x-1.wav", "x-2.wav", "x-3.wav"])
    with pytest.raises(InputError, match=r"only 1 \(x\).*CSV"):
        gather(tmp_path, None, None, None)
    (tmp_path / "list.csv").write_text("path,speaker\nx-1.wav,a\nx-2.wav,b\nx-3.wav,c\n")
    assert list(gather(tmp_path / "list.csv", None, None, None).speech) == ["a", "b", "c"]


def test_replays_in_the_users_manifest_never_pass_for_live_speech(tmp_path):
    rows = "path,label\na.wav,bonafide\nb.wav,genuine\nc.wav,spoof\nd.wav,genuine\n"
    (tmp_path / "manifest.csv").write_text(rows)
    with pytest.warns(ArrayteccWarning, match="Leaving out the 1 "):
        assert list(gather(tmp_path, None, None, None).speech) == ["a", "b", "d"]


def test_an_excerpt_has_no_silence_or_offset_of_its_own(tmp_path):
    padded = np.pad(tone(440, seconds=0.5).values[0], RATE) + 0.2
    write(tmp_path, ["a.wav"], np.stack([padded, 0 * padded], axis=1))
    speech, start = excerpt(tmp_path / "a.wav", 2.0, np.random.default_rng(0))
    assert start == pytest.approx(1.0, abs=0.011)
    assert speech.sizes["time"] == pytest.approx(RATE / 2, abs=RATE / 50)
    assert abs(speech.mean()) < 1e-3


def test_the_users_speech_loudspeakers_and_noise_are_what_is_heard(tmp_path, client):
    two_tones = (tone(500, 22050) + tone(4000, 22050)).values[0] / 2
    low_pass = signal.firwin(201, 1500, fs=44100)
    table = simulate(
        tmp_path / "out",
        speech=write(tmp_path / "speech", ["a.wav", "b.wav", "c.wav"], two_tones, 22050),
        loudspeakers=write(tmp_path / "boxes", ["x.wav", "y.wav", "z.wav"], low_pass, 44100),
        recorders=write(tmp_path / "mics", ["p.wav", "q.wav", "r.wav"], [0, 0.5, 0, 0]),
        noise=write(tmp_path / "noise", ["whine.wav"], tone(6000).values[0]),
        client=client,
        **SMALL,
    )
    assert set(table["loudspeaker"]) == {"", "x", "y", "z"}
    assert set(table["recorder"]) == {"", "p", "q", "r"}
    assert set(table["noise"]) == {"whine"}
    for row in table.itertuples():
        samples = soundfile.read(row.path)[0]
        density = signal.welch(samples, RATE, nperseg=160, axis=0)[1].sum(axis=1)
        assert (density[40] > 1e-3 * density[5]) == (row.label == "genuine")
        assert signal.welch(samples[:320, 0], RATE, nperseg=160)[1].argmax() == 60


def test_every_unusable_file_is_named_before_any_work(tmp_path):
    speech = write(tmp_path / "in", ["a.wav"], np.zeros(RATE))
    write(speech, ["b.wav"], np.ones(10) / 2)
    (speech / "c.wav").write_text("not audio")
    with pytest.raises(InputError, match=r"a\.wav is silent.*b\.wav is shorter.*c\.wav"):
        simulate(tmp_path / "out", speech=speech, **SMALL)
    with pytest.raises(InputError, match="inside"):
        simulate(speech / "out", speech=speech, **SMALL)
    with pytest.raises(InputError, match=r"loudspeakers of their own.* only 1"):
        simulate(tmp_path / "out", loudspeakers=speech / "b.wav", **SMALL)
    assert not list(tmp_path.rglob("out"))


def test_moved_speech_resumes_and_changed_speech_is_refused(tmp_path, client):
    speech = write(tmp_path / "in", ["a.wav", "b.wav", "c.wav"])
    table = simulate(tmp_path / "out", speech=speech, client=client, **SMALL)
    moved = speech.rename(tmp_path / "moved")
    assert simulate(tmp_path / "out", speech=moved, client=client, **SMALL).equals(table)
    with pytest.raises(InputError, match=r"speech is .3 files.* there and .4 files"):
        simulate(tmp_path / "out", speech=write(moved, ["d.wav"]), client=client, **SMALL)


def test_real_speech_loudspeakers_and_noise(data, tmp_path, client):
    real = {name: data / name for name in ("speech", "loudspeakers", "noise")}
    table = simulate(tmp_path, recordings=16, duration=1.0, client=client, **real)
    assert (table["speech"].str.split("-").str[0] == table["speaker"]).all()
    levels = [decibels(soundfile.read(path)[0]) for path in table["path"]]
    np.testing.assert_allclose(levels, table["level_db"].astype(float), atol=0.01)


@pytest.mark.parametrize("part", [{"offset": 0.5}, {"channel_selector": 1}])
def test_a_part_of_a_file_is_refused(tmp_path, part):
    pd.DataFrame({"path": ["a.wav"], **part}).to_csv(path := tmp_path / "m.csv", index=False)
    with pytest.raises(InputError, match="takes whole ones"):
        simulate(tmp_path / "out", speech=path)
