"""Stretches of long files, Kaldi folders, JSON lines, and splits without speakers."""

import gzip
import json
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import arraytecc as at
from arraytecc.corpora import rows
from tests.signals import array_noise, write

LISTS = {
    "m.csv": "id,path,offset,duration,speaker\nu1,long.wav,0,0.5,s\nu2,long.wav,1.25,,s\n",
    "end.csv": "id,path,offset,end,speaker\nu1,long.wav,0,0.5,s\nu2,long.wav,1.25,2,s\n",
    "m.jsonl": "\n".join(
        json.dumps({"id": name, "audio_filepath": "long.wav", "speaker": "s", **times})
        for name, times in (("u1", {"offset": 0, "duration": 0.5}), ("u2", {"offset": 1.25}))
    ),
    "wav.scp": "r long.wav\n",
}


@pytest.mark.parametrize("name", LISTS)
def test_a_row_gets_its_stretch(tmp_path, client, name):
    x = at.read(write(tmp_path / "long.wav", array_noise(2, 32000)))
    (tmp_path / name).write_text(LISTS[name])
    (tmp_path / "segments").write_text("u1 r 0 0.5\nu2 r 1.25 -1\n")
    (tmp_path / "utt2spk").write_text("u1 s\nu2 s\n")
    store = at.extract(
        tmp_path if name == "wav.scp" else tmp_path / name, "mfcc", tmp_path / "o", client=client
    )
    assert set(store.manifest["speaker"]) == {"s"}
    assert_array_equal(store["u1"], store.feature(x[:, :8000]))
    assert_array_equal(store["u2"], store.feature(x[:, 20000:]))
    with pytest.warns(at.ArrayteccWarning, match="has changed"):
        whole = at.extract(store.manifest.assign(offset=""), "mfcc", store.path, client=client)
    assert_array_equal(whole["u1"], store.feature(x))


@pytest.mark.filterwarnings("ignore:The audio of")
@pytest.mark.parametrize(
    "parts", [{}, {"offset": 0, "end": 1.5}, {"offset": 1}, {"channel_selector": 0}], ids=str
)
def test_a_store_lists_the_audio_that_its_features_came_from(tmp_path, client, parts):
    def listed_samples():
        store = at.open_features(tmp_path / "o")
        return rows.open_row(rows.manifest_rows(store.manifest)[0]).signal.load()

    path = write(tmp_path / "long.wav", array_noise(2, 32000))
    table = pd.DataFrame({"id": ["a"], "path": [str(path)]})
    first = table.assign(offset=0.5, duration=0.5, channel_selector=1)
    at.extract(first, "mfcc", tmp_path / "o", client=client)
    at.extract(table.assign(**parts), "mfcc", tmp_path / "o", client=client)
    wanted = at.read(path).values[
        :, 16000 * parts.get("offset", 0) : int(16000 * parts.get("end", 2))
    ]
    wanted = wanted[:1] if "channel_selector" in parts else wanted
    assert_array_equal(listed_samples(), wanted)
    # The features of audio that is gone are kept, and so is what they came from.
    at.extract(first.assign(path=str(tmp_path / "gone.wav")), "mfcc", tmp_path / "o", client=client)
    assert_array_equal(listed_samples(), wanted)


@pytest.mark.parametrize("cell", ["1,0", "[1, 0]", '["1", "0"]', "[1 0]", "[1.0, 0.0]"])
def test_a_selector_gives_one_id_however_it_is_written(cell):
    table = pd.DataFrame({"path": ["a.wav"], "channel_selector": [cell]})
    assert at.read_manifest(table)["id"].tolist() == ["a#1,0"]


def samples_of(source):
    return [
        rows.open_row(row).to_xarray().values
        for row in rows.manifest_rows(at.read_manifest(source))
    ]


def test_json_lines_choose_their_channels_and_their_audio_filepath(tmp_path):
    x = at.read(write(tmp_path / "a.wav", array_noise(3))).values
    write(tmp_path / "other.wav", array_noise(3, seed=9))
    wanted = [(1, x[[1]]), ([2, 0], x[[2, 0]]), ("average", x.mean(axis=0)[None]), (None, x)]
    lines = [
        json.dumps({"audio_filepath": "a.wav", "path": "other.wav", "channel_selector": selector})
        for selector, _ in wanted
    ]
    (path := tmp_path / "m.jsonl").write_text("\n".join(lines))
    for found, (_, samples) in zip(samples_of(path), wanted, strict=True):
        assert_array_equal(found, samples)
    assert len({row.fingerprint for row in rows.manifest_rows(at.read_manifest(path))}) == 4


def test_kaldi_chooses_channels_by_side_and_by_a_fifth_field(tmp_path):
    x = at.read(write(tmp_path / "call.wav", array_noise(2, 16000))).values
    mono = at.read(write(tmp_path / "mono.wav", array_noise(1))).values
    (tmp_path / "wav.scp").write_text("a call.wav\nb call.wav\nc mono.wav\n")
    (tmp_path / "reco2file_and_channel").write_text("a call A\nb call B\nc other B\n")
    for found, wanted in zip(samples_of(tmp_path), (x[:1], x[1:], mono), strict=True):
        assert_array_equal(found, wanted)
    (tmp_path / "segments").write_text("u b 0 0.5\nv a 0.5 1 1\n")
    assert_array_equal(np.hstack(samples_of(tmp_path)), x[1:])


@pytest.mark.parametrize(
    "column",
    [
        "start",
        "end",
        "Start Time",
        "stop",
        "offset_ms",
        "begin (s)",
        "channel",
        "xmin",
        "start_time_s",
        "Begin Time (s)",
        "end-time",
        "from",
        "stop in seconds",
    ],
)
def test_a_column_that_only_looks_like_a_part_is_pointed_out(column):
    with pytest.warns(at.ArrayteccWarning, match="cuts nothing|selects no channel"):
        at.read_manifest(pd.DataFrame({"path": ["a.wav"], column: [1]}))


@pytest.mark.parametrize(
    "cells",
    [{"offset": 2, "end": 1}, {"offset": 1, "end": "0:02"}, {"channel_selector": "left"}],
)
def test_an_impossible_part_is_refused(cells):
    with pytest.raises(at.InputError, match="row 0"):
        at.read_manifest(pd.DataFrame([{"path": "a.wav", **cells}]))


@pytest.mark.parametrize("end", [3, 32000, "0:02"])
def test_a_duration_keeps_its_meaning_beside_another_end(end):
    table = pd.DataFrame([{"path": "a.wav", "offset": 1, "duration": 1}])
    with pytest.warns(at.ArrayteccWarning, match="end in row 0 is not offset"):
        assert rows.manifest_rows(at.read_manifest(table.assign(end=end)))[0].stretch == (1, 1)
    with warnings.catch_warnings(action="error"):
        at.read_manifest(table.assign(end=2))


@pytest.mark.parametrize(
    "cells", [{"dur": 1}, {"length": 1}, {"Duration (s)": 1}, {"end": 2, "channels": "0 1"}]
)
def test_another_name_beside_an_offset_is_pointed_out(cells):
    with pytest.warns(at.ArrayteccWarning, match="cuts nothing|selects no channel"):
        at.read_manifest(pd.DataFrame([{"path": "a.wav", "offset": 1, **cells}]))
    with warnings.catch_warnings(action="error"):
        at.read_manifest(pd.DataFrame([{"path": "a.wav", "length": 1, "channels": 4}]))


def test_a_side_of_a_call_on_an_array_is_pointed_out(tmp_path):
    path = write(tmp_path / "a.wav", array_noise(6))
    with pytest.warns(at.ArrayteccWarning, match="used alone, though it has 6 channels"):
        samples_of(pd.DataFrame({"path": [path], "channel_selector": "A"}))


def test_the_selectors_column_may_be_spelt_in_words():
    table = at.read_manifest(pd.DataFrame({"path": ["a.wav"], "Channel Selector": ["0; 2"]}))
    assert rows.manifest_rows(table)[0].selector == (0, 2)


def test_the_stretches_of_a_compressed_file_share_one_decoding(tmp_path, monkeypatch):
    path, opened = tmp_path / "a.mp3", []
    real = rows.open_recording
    monkeypatch.setattr(rows, "open_recording", lambda *a, **k: opened.append(a) or real(*a, **k))
    table = pd.DataFrame({"path": path, "offset": np.arange(8) / 4, "duration": 0.25})
    for seed in (1, 2):  # The second file replaces the first.
        write(path, array_noise(1, 32000, seed), subtype="MPEG_LAYER_III")
        assert_array_equal(np.hstack(samples_of(table)), at.read(path)[:, :32000])
        assert len(opened) == seed


def test_a_piped_command_is_never_run(tmp_path):
    (tmp_path / "wav.scp").write_text(f"a touch {tmp_path / 'ran'} |\n")
    with pytest.raises(at.InputError, match="line 1, is a piped command"):
        at.read_manifest(tmp_path)
    assert not (tmp_path / "ran").exists()


def test_text_that_looks_the_same_is_the_same():
    names = ["Jos\xe9 B", "Jose\u0301 B", "Jos\xe9\xa0B\u200b"]
    table = at.read_manifest(pd.DataFrame({"path": [*"abc"], "speaker": names}))
    assert table["speaker"].nunique() == 1
    assert len(at.filter_rows(table, f"speaker={names[1]}")) == 3


def test_one_talker_is_split_by_recording_with_pairs_together():
    table = pd.DataFrame(
        {"path": range(40), "label": ["live", "replay"] * 20, "pair": [n // 2 for n in range(40)]}
    )
    with pytest.warns(at.ArrayteccWarning, match="by recording"):
        split = at.speaker_folds(at.read_manifest(table, dev_fraction=0.25), n_folds=4)
    assert (set(split["split_by"]), (split["split"] == "dev").sum()) == ({"recording"}, 10)
    assert split.groupby("pair")[["split", "fold"]].nunique().max(axis=None) == 1
    assert set(split["fold"].value_counts()) == {10}


def test_asvspoof_2021_as_it_unpacks(data, tmp_path):
    (keys := tmp_path / "PA-keys-full/keys/PA/CM").mkdir(parents=True)
    (keys / "trial_metadata.txt").write_text(
        (data / "protocols/asvspoof2021-pa/trial_metadata.5rows.txt").read_text()
    )
    path = write(
        tmp_path / "ASVspoof2021_PA_eval_part03/ASVspoof2021_PA_eval/flac/PA_E_1000017.flac",
        array_noise(1),
        subtype="PCM_16",
    )
    row = at.read_manifest(tmp_path).iloc[2]
    assert row[["path", "speaker", "label", "loudspeaker"]].tolist() == [
        str(path),
        "PA_0037",
        "replay",
        "s3",
    ]


def test_every_real_ua_speech_name_is_understood(data, tmp_path, monkeypatch):
    names = (
        gzip.decompress((data / "protocols/ua-speech/names.txt.gz").read_bytes()).decode().split()
    )
    (tmp_path / "M04").mkdir()
    (tmp_path / "M04/M04_B1_C1_M2.wav").touch()
    monkeypatch.setattr(
        "arraytecc.corpora.known.ua_speech.audio_files", lambda _: [f"/{n}.wav" for n in names]
    )
    monkeypatch.setattr("arraytecc.corpora.known.ua_speech._has_audio", bool)
    table = at.read_manifest(tmp_path)
    assert table["path"].str.count("wav").sum() == sum(not name.endswith("M1") for name in names)
    assert "" not in set(table["severity"])
