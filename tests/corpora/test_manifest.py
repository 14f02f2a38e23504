"""Folders, tables, filters and the command."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from arraytecc.corpora.manifest import read_manifest, write_manifest
from arraytecc.errors import ArrayteccWarning, InputError
from arraytecc.tables.filtering import filter_rows
from tests.corpora.trees import make


def test_a_folder_gives_distinct_ids_in_natural_order(tmp_path):
    names = ["10.wav", "2.WAV", "a/x.wav", "b/x.wav", "b/x.flac", "é 录.mp3"]
    make(tmp_path, [*names, "._x.wav", "__MACOSX/y.wav", ".cache/z.wav", "notes.txt"])
    (tmp_path / "a/loop").symlink_to(tmp_path)
    assert read_manifest(tmp_path)["id"].tolist() == [
        "2",
        "10",
        "a/x",
        "b/x.flac",
        "b/x.wav",
        "é 录",
    ]
    assert read_manifest(tmp_path / "a/x.wav").to_dict("list") == {
        "id": ["x"],
        "path": [str(tmp_path / "a/x.wav")],
    }


def test_what_is_not_a_source_is_refused(tmp_path):
    with pytest.raises(FileNotFoundError, match="nowhere"):
        read_manifest(tmp_path / "nowhere")
    with pytest.raises(InputError, match="no audio files"):
        read_manifest(tmp_path)
    with pytest.raises(InputError, match="Rename"):
        read_manifest(make(tmp_path, ["a|b.wav"]))
    with pytest.raises(InputError, match="list of paths or a DataFrame"):
        read_manifest(3)
    with pytest.raises(InputError, match="Expected a path; got int"):
        read_manifest(["a.wav", 3])


def test_a_table_becomes_text_once_and_for_all(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    given = pd.DataFrame(
        {
            "Speaker": [7, np.nan, 9],
            "path": [Path("a.wav"), ["m1.wav", "m2.wav"], "sub/../c.wav"],
            "label": ["0pr", "2PR", "Other"],
            "split": ["Training", None, "TEST"],
            "device": ["d1", "D4", "phone"],
        },
        index=[5, 5, 3],
    )
    before = given.copy()
    table = read_manifest(given)
    assert table.to_dict("list") == {
        "id": ["a", "m1", "c"],
        "path": [f"{tmp_path}/a.wav", f"{tmp_path}/m1.wav|{tmp_path}/m2.wav", f"{tmp_path}/c.wav"],
        "speaker": ["7", "", "9"],
        "label": ["genuine", "replay", "Other"],
        "split": ["train", "", "eval"],
        "device": ["D1", "D4", "phone"],
        "replay_order": ["0PR", "2PR", ""],
    }
    assert isinstance(table.index, pd.RangeIndex)
    pd.testing.assert_frame_equal(read_manifest(table), table)
    pd.testing.assert_frame_equal(given, before)


def test_speakers_that_differ_only_in_case_are_pointed_out():
    with pytest.warns(ArrayteccWarning, match="speaker values M01, m01"):
        read_manifest(pd.DataFrame({"path": ["a.wav", "b.wav"], "speaker": ["M01", "m01"]}))


def test_a_written_manifest_reads_back_and_moves_with_its_folder(tmp_path):
    names = [" padded.wav", "=sum.wav", "#1.wav", "~/x.wav", "back\\slash.wav", "a,b.wav", "录.wav"]
    table = read_manifest(make(tmp_path / "old", names)).assign(note="-x")
    write_manifest(table, tmp_path / "elsewhere/list.csv")
    write_manifest(table, tmp_path / "old/manifest.csv")
    pd.testing.assert_frame_equal(read_manifest(tmp_path / "elsewhere/list.csv"), table)
    pd.testing.assert_frame_equal(read_manifest(tmp_path / "old"), table)
    (tmp_path / "old").rename(tmp_path / "new")
    moved = read_manifest(tmp_path / "new").set_index("id")["path"]
    assert moved["=sum"] == str(tmp_path / "new/=sum.wav")


TABLE = pd.DataFrame(
    {
        "id": ["a", "A", "b", "c"],
        "label": ["genuine", "replay", "replay", "genuine"],
        "split": ["train", "train", "eval", "eval"],
        "room": ["Hall", "big, empty", "", "Hall"],
        "speaker": ["0", "1", "2", "0"],
    }
)


@pytest.mark.parametrize(
    ("where", "ids"),
    [
        (None, "aAbc"),
        ("Split = TRAIN", "aA"),
        (["split=test", "label!=bonafide"], "b"),
        ("speaker=1,2", "Ab"),
        ("speaker!=1,2", "ac"),
        ("room=hall", "ac"),
        ("room=", "b"),
        ("room=big, empty", "A"),
        ("id=A", "A"),
        ({"speaker": [0, 2], "split": "eval"}, "bc"),
    ],
)
def test_filters(where, ids):
    kept = filter_rows(TABLE, where)
    assert "".join(kept["id"]) == ids
    assert kept.index.tolist() == list(range(len(ids)))


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("splt=train", "no column 'splt'.*Did you mean 'split'"),
        ("split=dev", "values of split are eval, train"),
        (["split=train", "speaker=2"], "conditions before it; the values of speaker are 0, 1"),
        ("speaker>=1", "like split=train"),
        ("label=1PR", "replay_order=1PR"),
    ],
)
def test_a_bad_filter_says_what_is_there(where, message):
    with pytest.raises(InputError, match=message):
        filter_rows(TABLE, where)


def test_a_misspelt_value_among_good_ones_is_pointed_out():
    with pytest.warns(ArrayteccWarning, match="No row has split=evl"):
        filter_rows(TABLE, "split=train,evl")


def test_the_command_counts_names_missing_files_and_writes(tmp_path, run):
    rows = [f"{n}.wav,{'genuine' if n % 3 else 'spoof'},train,D2,s{n % 4}" for n in range(12)]
    make(tmp_path, {"in.csv": "\n".join(["path,label,split,device,speaker", *rows]), "0.wav": ""})
    arguments = ["manifest", tmp_path / "in.csv", "--out", tmp_path / "out.csv"]
    result = run(*arguments, "--dev-fraction", 0.25, "--folds", 2)
    lines = [line.split() for line in result.out.splitlines()]
    assert result.code == 0
    assert ["train", "D2", "6", "3", "9", "3"] in lines
    assert ["dev", "D2", "2", "1", "3", "1"] in lines
    assert "Missing files: 11" in result.out
    assert set(read_manifest(tmp_path / "out.csv")["fold"]) == {"1", "2"}
    assert run(*arguments).code == 2
    assert "11.wav" in run(*arguments, "--overwrite", "--missing").out
    assert "Every file is there" in run("manifest", tmp_path / "0.wav").out
