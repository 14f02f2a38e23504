"""Each corpus is recognised from its root, on made-up lists and on real metadata."""

import re
import shutil

import pytest

from arraytecc.corpora.manifest import read_manifest, write_manifest
from arraytecc.corpora.paths import missing_files
from arraytecc.errors import ArrayteccWarning, InputError, collecting_warnings
from tests.corpora.trees import REMASC_CORE, REMASC_EVAL, make

REMASC = {"core/meta.csv": REMASC_CORE, "eval/meta.csv": REMASC_EVAL}
PA = "PA/ASVspoof2019_PA_cm_protocols/ASVspoof2019.PA.cm.dev.trl.txt"
LA = "LA/ASVspoof2019_LA_cm_protocols/ASVspoof2019.LA.cm.eval.trl.txt"
# The files of each corpus, and columns that its manifest must have.
LAYOUTS = {
    "remasc": (
        REMASC,
        {
            "path": ["core/data/12.wav", "eval/data/21.wav"],
            "label": ["genuine", "replay"],
            "split": ["train", "eval"],
            "device": ["D4", "D1"],
            "environment": ["B", "D"],
            "loudspeaker": ["", "vehicle"],
            "recorder": ["", "tts"],
        },
    ),
    "asvspoof2015": (
        {"CM_protocol/cm_develop.ndx": "D1 D1_1 human human\r\nD2 D2_2 S1 spoof\r\n"},
        {
            "path": ["wav/D1/D1_1.wav", "wav/D2/D2_2.wav"],
            "attack": ["", "S1"],
            "split": ["dev"] * 2,
        },
    ),
    "asvspoof2017": (
        {
            "protocol_V2/ASVspoof2017_V2_train.trn.txt": "T_1.wav genuine M1 S05 - - -\n",
            "protocol_V2/ASVspoof2017_V2_eval.trl.txt": "E_1.wav spoof M2 S03 E19 P22 R21\n",
            "ASVspoof2017_V2_eval/ASVspoof2017_V2_eval/unlisted.wav": "",
        },
        {
            "id": ["T_1", "E_1"],
            "path": [
                "ASVspoof2017_V2_train/T_1.wav",
                "ASVspoof2017_V2_eval/ASVspoof2017_V2_eval/E_1.wav",
            ],
            "loudspeaker": ["", "P22"],
        },
    ),
    "asvspoof2019-pa": (
        {PA: "PA_1 D_1 abc - bonafide\nPA_1 D_2 abc AC spoof\n"},
        {
            "path": [f"PA/ASVspoof2019_PA_dev/flac/D_{n}.flac" for n in (1, 2)],
            "label": ["genuine", "replay"],
            "loudspeaker": ["", "C"],
        },
    ),
    "asvspoof2019-la": (
        {LA: "LA_1 E_1 - - bonafide\nLA_1 E_2 - A17 spoof\n"},
        {"attack": ["", "A17"], "attack_type": ["", "synthetic"], "split": ["eval"] * 2},
    ),
    "asvspoof2021-pa": (
        {"keys/PA/CM/trial_metadata.txt": "PA_1 E_1 R3 M3 d4 r1 m1 s4 c4 spoof notrim progress\n"},
        {
            "path": ["ASVspoof2021_PA_eval/flac/E_1.flac"],
            "recorder": ["m1"],
            "loudspeaker": ["s4"],
            "subset": ["progress"],
        },
    ),
    "avspoof": (
        {
            "attack-grandtest-allsupports-devel.txt": "attacks/replay_laptop/male/m002/s/a\n",
            "attack-physical_access-allsupports-devel.txt": "attacks/replay_laptop/male/m002/s/a\n",
            "real-grandtest-allsupports-test.txt": "genuine/female/f003/s/b\n",
        },
        {
            "path": ["attacks/replay_laptop/male/m002/s/a.wav", "genuine/female/f003/s/b.wav"],
            "speaker": ["m002", "f003"],
            "attack": ["replay_laptop", ""],
            "split": ["dev", "eval"],
        },
    ),
    "btas2016": (
        {"btas2016-train-list.txt": "m1 train/a genuine\nm1 b speech_synthesis_logical_access\n"},
        {
            "path": ["train/a.wav", "train/b.wav"],
            "label": ["genuine", "replay"],
            "attack_type": ["", "synthetic"],
        },
    ),
    "vsdc": (
        ["Testing/2PR/room/a.wav", "Training/0PR/a.wav"],
        {
            "label": ["replay", "genuine"],
            "replay_order": ["2PR", "0PR"],
            "split": ["eval", "train"],
        },
    ),
    "ua-speech": (
        ["audio/F02/F02_B2_D1_M5.wav", "audio/control/CM01/CM01_B3_UW1_M5.wav"],
        {"severity": ["medium", "control"], "block": ["B2", "B3"], "split": ["eval", "train"]},
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_corpus_is_recognised_from_its_root(tmp_path, name):
    files, expected = LAYOUTS[name]
    root = make(tmp_path / "corpus [copy]", files)
    table = read_manifest(root)
    write_manifest(table, tmp_path / "list.csv")
    assert read_manifest(tmp_path / "list.csv").equals(table)
    assert set(table["corpus"]) == {name}
    table["path"] = table["path"].str.removeprefix(f"{root}/")
    assert table[list(expected)].to_dict("list") == expected


@pytest.mark.parametrize("name", sorted(LAYOUTS.keys() - {"vsdc", "ua-speech"}))
def test_a_list_is_read_by_itself_and_under_a_title(tmp_path, name):
    files = LAYOUTS[name][0]
    whole = read_manifest(make(tmp_path, files)).set_index("id")
    for file in filter(files.get, files):
        make(
            tmp_path, {file: f"The path of 2 trials, 2024\n# a comment here\n{files[file]}# end\n"}
        )
        own = read_manifest(tmp_path / file).set_index("id")
        assert own.equals(whole.loc[own.index])
    assert read_manifest(tmp_path).set_index("id").equals(whole)


@pytest.mark.parametrize("audio", ["", "data/"])
def test_btas_as_it_is_shipped(tmp_path, audio):
    files = {"test-list.txt": "unknown test/sample_1 genuine\n"}
    for name in ("train", "dev", "test"):
        files[f"{name}-real-list.txt"] = f"m1 {name}/genuine/a genuine\n"
        files[f"{name}-attack-list.txt"] = f"m1 {name}/attacks/a replay_laptop\n"
        files |= {f"{audio}{name}/{kind}/a.wav": "" for kind in ("genuine", "attacks")}
    with collecting_warnings() as warnings:
        table = read_manifest(make(tmp_path, files))
    assert table.groupby(["split", "label"]).size().tolist() == [1] * 6
    assert (missing_files(table), warnings) == ([], [])
    for kind in ("real", "attack"):
        (tmp_path / f"test-{kind}-list.txt").unlink()
    with pytest.warns(ArrayteccWarning, match="anonymised"):
        assert len(read_manifest(tmp_path)) == 4


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"dev-attack-list.txt": "m1 a replay_laptop\n"}, "dev has only replay"),
        ({"real-grandtest-allsupports-test.txt": "genuine/a\n"}, "eval has only genuine"),
        (["1PR/a.wav", "2PR/a.wav"], "it has only replay"),
        (LAYOUTS["asvspoof2019-pa"][0] | {PA.replace("dev", "eval"): ""}, "no rows: .*eval.trl"),
        ({PA[3:].replace("dev.trl", "dev_split.trl"): "x", "a.wav": ""}, "no rows: .*dev_split"),
        (LAYOUTS["asvspoof2015"][0] | {"CM_protocol/cm_train.trn.txt": "x"}, "no rows: .*cm_train"),
        (REMASC | {"meta.dev.csv": REMASC_EVAL}, "no rows: .*meta.dev"),
        (REMASC | {"eval/meta.csv": "<html>"}, "eval is left out"),
        ([*LAYOUTS["ua-speech"][0], "audio/F02/F02_B2_D1_M5 (1).wav"], r"left out: .*\(1\)"),
    ],
)
def test_a_lone_class_or_an_unread_list_brings_a_warning(tmp_path, files, message):
    with collecting_warnings() as warnings:
        read_manifest(make(tmp_path, files))
    assert re.search(message, " ".join(warnings))


@pytest.mark.parametrize("place", ["ReMASC/splits/closed", "remasc_splits/metadata/closed"])
def test_remascs_published_splits_find_their_audio(tmp_path, place):
    make(tmp_path / "ReMASC", REMASC | {"core/data/21.wav": "", "eval/data/12.wav": ""})
    make(tmp_path / "2024-remasc", ["core/data/other.wav"])
    lists = {"meta.train.csv": "21,3,0,4,0,3,5,2,1.5\n", "meta.dev.csv": "12,2,2,2,13,1,-1,4,3\n"}
    table = read_manifest(make(tmp_path / place, lists))
    assert table[["id", "split", "device"]].to_numpy().tolist() == [
        ["21", "train", "D2"], ["12", "dev", "D4"],
    ]  # fmt: skip
    assert missing_files(table) == []
    assert read_manifest(tmp_path / place / "meta.dev.csv").equals(table[1:].reset_index(drop=True))


@pytest.mark.parametrize(
    "title", ["BTAS 2016 protocol", "speaker path attack", "# speaker, path, attack", "Lists"]
)
@pytest.mark.parametrize("name", ["btas2016", "avspoof", "asvspoof2021-pa"])
def test_a_title_as_wide_as_an_entry_is_none(tmp_path, name, title):
    files = LAYOUTS[name][0]
    with collecting_warnings() as usual:
        whole = read_manifest(make(tmp_path, files))
    make(tmp_path, {file: f"{title}\n{text}" for file, text in files.items() if text})
    with collecting_warnings() as warnings:
        assert read_manifest(tmp_path).equals(whole)
    assert warnings == usual
    assert set(read_manifest(tmp_path / next(iter(files)))["id"]) <= set(whole["id"])


BTAS = {"train-real-list.txt": "m1 a/b genuine\n", "train-attack-list.txt": "m1 a/c replay\n"}


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (BTAS | {"dev_real_list.txt": "m1 a/d genuine\n"}, "gave no rows.*dev_real_list"),
        (BTAS | {"data/test-list.txt": "a\n"}, "test set is left out"),
        ({"lists/train-real-list.txt": "m1 a/b genuine\n", "a.wav": ""}, "gave no rows"),
        ({"core/meta.csv": REMASC_CORE, "Test/meta.csv": REMASC_EVAL}, "Test is left out"),
        ({f"{s}/{s}_B1_D1_M5.wav": "" for s in ("F02", "M04")}, "has only dysarthric"),
    ],
)
def test_a_part_of_a_corpus_is_never_lost_in_silence(tmp_path, files, message):
    with pytest.warns(ArrayteccWarning, match=message):
        read_manifest(make(tmp_path, files))


def test_two_corpora_in_one_folder_are_an_ambiguity(tmp_path):
    make(tmp_path, {**LAYOUTS["asvspoof2019-pa"][0], **LAYOUTS["asvspoof2019-la"][0]})
    with pytest.raises(InputError, match="asvspoof2019-pa and asvspoof2019-la"):
        read_manifest(tmp_path)
    assert len(read_manifest(tmp_path / "PA")) == 2


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({PA: "PA_1 D_1 abc - bonafide\nPA_1 D_2 ab"}, "line 2, should have the 5 fields"),
        ({PA: "PA_1 D_1 abc\nPA_1 D_2 abc - spoof"}, "line 1, should have the 5 fields"),
        ({PA: "PA_1 D_1 abc - bona"}, "line 1, has the label 'bona'"),
        ({"core/meta.csv": REMASC_CORE + "13,2,2,1,1,1,1,9,1"}, "line 3, has the device '9'"),
    ],
)
def test_a_damaged_list_is_refused_with_its_line(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        read_manifest(make(tmp_path, files))


def test_lookalike_files_do_not_make_a_corpus(tmp_path):
    files = {"eval/meta.csv": "file,text\n", "train-list.txt": "a.wav\n", "a.wav": ""}
    assert list(read_manifest(make(tmp_path, files)).columns) == ["id", "path"]


def test_remasc_complete_is_never_counted_twice(tmp_path):
    complete = {"complete/meta.csv": REMASC_CORE + REMASC_EVAL, "complete/data/12.wav": ""}
    for extra in ({}, {"core/meta.csv": REMASC_CORE}, REMASC):
        table = read_manifest(make(tmp_path, {**complete, **extra}))
        assert table[["id", "split"]].to_numpy().tolist() == [["12", "train"], ["21", "eval"]]
        assert table["path"][0] == str(tmp_path / "complete/data/12.wav")


def test_a_simulation_in_remascs_layout_is_never_taken_for_it(tmp_path):
    make(tmp_path, {**REMASC, "manifest.csv": "path,corpus\ncore/data/12.wav,simulated\n"})
    for source in (tmp_path, tmp_path / "core", tmp_path / "core/meta.csv"):
        assert read_manifest(source)["corpus"].tolist() == ["simulated"]
    assert set(read_manifest(make(tmp_path / "real", REMASC))["corpus"]) == {"remasc"}


def test_a_users_manifest_in_a_corpus_root_loses_nothing(tmp_path):
    make(tmp_path, {**REMASC, "manifest.csv": "path,split,note\ncore/data/12.wav,dev,mine\n"})
    with pytest.warns(ArrayteccWarning, match="leaves out 1 of the corpus's 2"):
        table = read_manifest(tmp_path)
    assert table.loc[0, ["split", "note", "device", "corpus"]].tolist() == [
        "dev", "mine", "D4", "remasc",
    ]  # fmt: skip


def test_ua_speech_uses_the_microphones_that_are_there(tmp_path):
    take = "audio/original/M04/M04_B1_C1_M{}.wav"
    make(tmp_path, [*map(take.format, (1, 2, 6)), "audio/noisereduce/M04/M04_B1_C1_M7.wav"])
    empty = "audio/original/M04/M04_B1_C2_M5.wav"
    make(tmp_path, {take.format(5): "", empty: "", "audio/original/M04/._M04_B1_C3_M5.wav": ""})
    table = read_manifest(tmp_path)
    assert table["id"].tolist() == ["M04_B1_C1", "M04_B1_C2"]
    assert table["path"][0].split("|") == [str(tmp_path / take.format(n)) for n in (6, 2)]
    assert table["path"][1] == str(tmp_path / empty)
    assert read_manifest(tmp_path / "audio/noisereduce")["microphones"].tolist() == ["M7"]


def test_real_remasc_has_the_sixteen_published_counts(data, tmp_path):
    with collecting_warnings() as warnings:
        table = read_manifest(data / "protocols/remasc")
    assert warnings == []
    counts = table.groupby(["split", "device", "label"]).size()
    assert counts["train"].tolist() == [1077, 4280, 1853, 4273, 1591, 4271, 1810, 4351]
    assert counts["eval"].tolist() == [396, 2593, 599, 3939, 568, 3670, 555, 3960]
    assert (table["speaker"] == "0").sum() == 8856
    both = "".join((data / f"protocols/remasc/{s}/meta.csv").read_text() for s in ("core", "eval"))
    complete = read_manifest(make(tmp_path, {"complete/meta.csv": both}))
    assert complete["split"].equals(table["split"])


def test_real_asvspoof_2015_and_2017(data):
    table = read_manifest(data / "protocols/asvspoof2017")
    counts = table.groupby(["split", "label"]).size().unstack().loc[["train", "dev", "eval"]]
    assert counts.to_numpy().tolist() == [[1507, 1507], [760, 950], [1298, 12008]]
    labels = read_manifest(data / "protocols/asvspoof2015")["label"]
    assert labels.value_counts().to_dict() == {"replay": 12625, "genuine": 3750}


@pytest.mark.parametrize(
    ("sample", "name"),
    [
        ("asvspoof2019/*PA.cm.train*", "ASVspoof2019.PA.cm.train.trn.txt"),
        ("asvspoof2019/*LA.cm.train*", "ASVspoof2019.LA.cm.train.trn.txt"),
        ("avspoof/attack*", "attack-physical_access-allsupports-train.txt"),
        ("avspoof/real*", "real-grandtest-allsupports-train.txt"),
    ],
)
def test_real_samples_of_other_lists(data, tmp_path, sample, name):
    shutil.copy(next((data / "protocols").glob(sample)), tmp_path / name)
    table = read_manifest(tmp_path)
    assert len(table) == 300
    assert (table["speaker"] != "").all()
    assert ((table["attack"] == "") == (table["label"] == "genuine")).all()
