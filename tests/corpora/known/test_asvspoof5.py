import pandas as pd
import pytest

import arraytecc as at

PROTOCOL = """D_0062 D_0000000001 F - - - AC1 A11 spoof -
D_0755 D_0000000022 M C05 3 D_0000000007 - bonafide bonafide -
"""


@pytest.mark.parametrize("folder", ["", "ASVspoof5_protocols"])
def test_a_protocol_is_read_from_the_root_or_by_itself(tmp_path, folder):
    (path := tmp_path / folder / "ASVspoof5.dev.track_1.tsv").parent.mkdir(exist_ok=True)
    path.write_text(PROTOCOL)
    for source in (tmp_path, path):
        table = at.read_manifest(source)
        assert table["path"][1] == str(tmp_path / "flac_D/D_0000000022.flac")
        assert table[["speaker", "label", "attack", "codec", "split"]].to_numpy().tolist() == [
            ["D_0062", "replay", "A11", "", "dev"],
            ["D_0755", "genuine", "", "C05", "dev"],
        ]


def test_scores_are_written_and_evaluated_against_the_keys(tmp_path, run):
    scores, keys = tmp_path / "cm_scores.tsv", tmp_path / "cm_keys.tsv"
    table = pd.DataFrame({"id": ["E_1", "E_2", "E_3", "E_4"], "score": [2.5, -1, 0.25, 1]})
    at.write_scores(table, scores, format="asvspoof5")
    assert scores.read_text().splitlines()[:2] == ["filename\tcm-score", "E_1\t2.5"]
    keys.write_text("filename\tcm-label\nE_4\tspoof\nE_1\tbonafide\nE_2\tspoof\nE_3\tbonafide\n")
    labelled = at.read_scores(scores, manifest=keys)
    assert labelled["label"].tolist() == ["genuine", "replay"] * 2
    assert "50.00" in run("evaluate", scores, "--manifest", keys).out


def test_the_challenges_six_fields(tmp_path):
    (path := tmp_path / "ASVspoof5.train.metadata.txt").write_text(
        "ASVspoof 5 training list\n"
        "T_4850 T_0000000000 F - A05 spoof\nT_0858 T_0000000001 M - bonafide bonafide\n"
    )
    for source in (tmp_path, path):
        table = at.read_manifest(source)
        assert table["path"][1] == str(tmp_path / "flac_T/T_0000000001.flac")
        assert table[["label", "attack", "split"]].to_numpy().tolist() == [
            ["replay", "A05", "train"],
            ["genuine", "", "train"],
        ]


@pytest.mark.parametrize(
    "text",
    [
        "D_0062 D_1 -1.5 spoof\nD_0755 D_2 2e0 bonafide\n",
        "# speaker file score key\nD_0062 D_1 -1.5 spoof\nD_0755 D_2 2 bonafide\n",
        "File Name\tCm Score\nD_1\t-1.5\nD_2\t2\n",
        "AASIST score file\nD_1 -1.5\nD_2 2\n",
    ],
)
def test_the_baselines_scores_and_retyped_headers(tmp_path, text):
    (scores := tmp_path / "scores.txt").write_text(text)
    (keys := tmp_path / "keys.tsv").write_text("Filename\tCm Label\nD_2\tbonafide\nD_1\tspoof\n")
    table = at.read_scores(scores, manifest=keys)
    assert table[["id", "score", "label"]].to_numpy().tolist() == [
        ["D_1", -1.5, "replay"],
        ["D_2", 2, "genuine"],
    ]


def test_an_unscored_trial_gets_the_lowest_score(tmp_path):
    table = pd.DataFrame(
        {"id": [*"abc"], "score": [2, None, -1], "error": ["", "It is empty.", ""]}
    )
    with pytest.warns(at.ArrayteccWarning, match="lowest score .*: b"):
        at.write_scores(table, tmp_path / "s.tsv", format="asvspoof5")
    assert (tmp_path / "s.tsv").read_text().split()[2:] == ["a", "2.0", "b", "-1.0", "c", "-1.0"]


def test_keys_whose_header_is_parted_by_spaces(tmp_path):
    (tmp_path / "keys.txt").write_text("Filename Cm Label\nE_1 bonafide\nE_2 spoof\n")
    assert at.read_manifest(tmp_path / "keys.txt")["label"].tolist() == ["genuine", "replay"]
