"""Score files: exact, tolerant, and strict about what is not a score."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from arraytecc.errors import ArrayteccWarning, InputError
from arraytecc.evaluation.scores import read_scores, write_scores
from tests.evaluation.tables import predictions, trials


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1))
def test_every_float_reads_back_exactly(tmp_path_factory, values):
    path = tmp_path_factory.getbasetemp() / "floats.csv"
    write_scores(trials(values, []), path, overwrite=True)
    assert read_scores(path)["score"].tolist() == values


def test_both_kinds_of_table_read_back_and_open_in_pandas(tmp_path):
    detection = trials([0.1], [np.nan], error=["", 'cut, "short"'], threshold=-0.3, speaker="NA")
    classes = predictions([[1, 1], [0, 1]], ["0PR", "Very Low"])
    for name, table in {"a.csv": detection.assign(id=["007", "=x"]), "b.csv": classes}.items():
        write_scores(table, tmp_path / name)
        pd.testing.assert_frame_equal(read_scores(tmp_path / name), table, check_like=True)
        assert set(pd.read_csv(tmp_path / name).columns) == {*table.columns, "format_version"}
    with pytest.raises(FileExistsError):
        write_scores(detection, tmp_path / "a.csv", format="asvspoof2021")


@pytest.mark.parametrize(
    "text",
    [
        "Results\n\nID;Label;Score\na;Bonafide;1234,5\nb;SPOOF;−0,25\n",
        'id,label,score\na,genuine,"1,234.5"\nb,replay,-2.5E-01\n',
        "id\tlabel\tscore\na\t0PR\t1\xa0234,5\nb\t1PR\t-,25\n",
        "a - bonafide 1234.5\r\n\r\nb A01 spoof -0.25",
    ],
)
def test_saved_forms_give_the_same_scores(tmp_path, text):
    (tmp_path / "s.txt").write_bytes(text.encode("utf-16"))
    assert read_scores(tmp_path / "s.txt")[["id", "label", "score"]].to_numpy().tolist() == [
        ["a", "genuine", 1234.5],
        ["b", "replay", -0.25],
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("id,value\na,1\n", "columns id and score"),
        ("label,score\ngenuine,1\n", "it has label, score"),
        ("id,score\na,1\nb,nan\n", r"NaN score in line 3 \(id 'b'\)"),
        ("id,score\na,inf\n", "line 2: the score is 'inf'"),
        ("id,score\na,1e999\n", "must be finite"),
        ("id,score\na,#DIV/0!\n", "#DIV/0!"),
        ("id;score\na;1,234\n", "decimals or thousands"),
        ("id;score\na;0,5\nb;1.234\n", "decimals or thousands"),
        ("id;score\na;1.234.567\n", "finite number"),
        ("a 1\na 2\n", "id 'a' in lines 1, 2"),
        ("a - spoof 1\nb - spo", "line 2, should have the 4 fields"),
        ("id,score,format_version\na,1,9\n", "format version 9"),
    ],
)
def test_a_bad_file_is_refused_with_the_place(tmp_path, text, message):
    (tmp_path / "s.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_scores(tmp_path / "s.csv")


def test_asvspoof_files_are_written_as_the_organisers_read_them(tmp_path):
    table = trials([0.1], [-2, np.nan], attack=["", "A01", "A01"], error=["", "", "empty"])
    expected = {
        "asvspoof2019": "t0 - bonafide 0.1\nt1 A01 spoof -2.0\n",
        "asvspoof2021": "t0 0.1\nt1 -2.0\n",
    }
    for kind, text in expected.items():
        with pytest.warns(ArrayteccWarning, match="not scored: t2"):
            write_scores(table, tmp_path / kind, format=kind)
        assert (tmp_path / kind).read_text() == text
    with pytest.raises(InputError, match="cannot hold the id 'a b0'"):
        write_scores(trials([1], [], prefix="a b"), tmp_path / "x", format="asvspoof2021")
    with pytest.raises(InputError, match="needs the label"):
        write_scores(table[:2].drop(columns="label"), tmp_path / "x", format="asvspoof2019")


def test_a_manifest_labels_keyless_scores(tmp_path):
    (tmp_path / "s.txt").write_text("b.flac -1\na 2\n")
    keys = pd.DataFrame({"path": ["a.flac", "b.flac", "c.flac"], "label": ["human", "spoof", ""]})
    assert read_scores(tmp_path / "s.txt", manifest=keys[:2])["label"].tolist() == [
        "replay",
        "genuine",
    ]
    with pytest.warns(ArrayteccWarning, match="no score for the manifest's c"):
        read_scores(tmp_path / "s.txt", manifest=keys)
    with pytest.raises(InputError, match=r"manifest lacks: b\.flac"):
        read_scores(tmp_path / "s.txt", manifest=keys[:1])
    with pytest.raises(InputError, match="disagree on the label of b"):
        read_scores(trials([1, 2], [], id=["a", "b"]), manifest=keys[:2])


def test_negating_drops_the_threshold_of_the_other_sign():
    table = read_scores(trials([-1], [2], threshold=0.5, decision="replay"), negate=True)
    assert table.to_dict("list") == {
        "id": ["t0", "t1"],
        "label": ["genuine", "replay"],
        "score": [1, -2],
    }


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "title", ["# id score", "# file, score", "AASIST scores", "My best run", "id llr"]
)
def test_a_heading_above_a_list_is_no_trial(tmp_path, title):
    (tmp_path / "a.txt").write_text(f"{title}\na1 0.5\na2 -1\n")
    assert read_scores(tmp_path / "a.txt")["id"].tolist() == ["a1", "a2"]


@pytest.mark.parametrize("line", ["intro None", "file_01 failed", "speaker/take"])
def test_a_broken_first_trial_is_not_dropped_in_silence(tmp_path, line):
    (tmp_path / "a.txt").write_text(f"{line}\na1 0.5\na2 -1\n")
    with pytest.warns(ArrayteccWarning, match=f"starts with '{line}'"):
        read_scores(tmp_path / "a.txt")


def test_a_header_may_start_with_a_number_sign(tmp_path):
    for text in ("#,id,score\n1,a,0.5\n", '# id score note\n1 a 0.5 "b c"\n'):
        (tmp_path / "a.txt").write_text(text)
        assert read_scores(tmp_path / "a.txt")["id"].tolist() == ["a"]
