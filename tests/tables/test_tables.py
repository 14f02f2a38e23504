"""Tables as people save them give the same manifest as a clean one."""

import csv

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from arraytecc.corpora.manifest import read_manifest
from arraytecc.errors import ArrayteccWarning, InputError
from arraytecc.tables.delimited import read_table, write_table
from arraytecc.tables.text import read_text

CLEAN = "id,path,label,split,speaker\n00123,a/café.wav,genuine,train,NA\nx,b.wav,replay,eval,007\n"
SAVED = {
    "clean": CLEAN.encode(),
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows": CLEAN.encode("cp1252"),
    "mac": CLEAN.replace("\n", "\r").encode("mac-roman"),
    "semicolons": ("sep=;\n" + CLEAN.replace(",", ";")).encode(),
    "title": ("Path\nRecordings, by path and label,,\n\n" + CLEAN).encode(),
    "empty rows": CLEAN.replace("\n", "\n,,,,\n\n").encode(),
    "empty columns": CLEAN.replace("\n", ",,\n").encode(),
    "case": CLEAN.replace("path", "PATH").replace("genuine,train", "BonaFide,TRAIN").encode(),
    "padding": CLEAN.replace(",", "\xa0 ,  ").encode(),
    "aligned": CLEAN.replace(",", "   ").encode(),
    "backslashes": CLEAN.replace("a/", ".\\a\\").encode(),
    "decomposed accent": CLEAN.replace("é", "e\u0301").encode(),
    "remarks": ("```\n" + CLEAN + "# that is all\n```\n").encode(),
    "joined files": CLEAN.replace("\nx", "\n\ufeffid,path,label,split,speaker\nx").encode(),
    "pandas index": ("," + CLEAN.replace("\n0", "\n0,0").replace("\nx", "\n1,x")).encode(),
}  # fmt: skip


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", SAVED)
def test_every_saved_form_gives_the_same_table(tmp_path, form):
    (tmp_path / "a").mkdir()
    (tmp_path / "a/café.wav").touch()
    (tmp_path / "list.csv").write_bytes(SAVED[form])
    assert read_manifest(tmp_path / "list.csv").to_dict("list") == {
        "id": ["00123", "x"],
        "path": [str(tmp_path / "a/café.wav"), str(tmp_path / "b.wav")],
        "label": ["genuine", "replay"],
        "split": ["train", "eval"],
        "speaker": ["NA", "007"],
    }


@pytest.mark.parametrize(
    ("name", "page"), [("голос", "cp1251"), ("录音", "gbk"), ("łódź", "cp1250")]
)
def test_a_code_page_is_told_by_the_files_or_by_the_option(tmp_path, name, page):
    listed = tmp_path / "list.csv"
    listed.write_bytes(f"path\n{name}.wav\n".encode(page))
    assert read_manifest(listed, encoding=page)["id"][0] == name
    (tmp_path / f"{name}.wav").touch()
    assert read_manifest(listed)["id"][0] == name


def test_a_guessed_code_page_is_announced(tmp_path):
    (tmp_path / "notes.txt").write_bytes("one\r\nZoë\r\n".encode("cp1252"))
    with pytest.warns(ArrayteccWarning, match="Windows-1252.*line 2 'Zoë'"):
        assert read_text(tmp_path / "notes.txt") == "one\nZoë\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"path\n", "lists no recordings"),
        (b"paths,label\na.wav,x\n", "'path' column.*'paths'"),
        (b"id,path\na,1.wav\n\na,2.wav\n", "id 'a' in lines 2, 4"),
        (b"path\na.wav\n./a.wav\n", "id 'a' in lines 2, 3"),
        (b"path,label\n,genuine\n", "no path in line 2"),
        (b"path,label\na,b.wav,genuine\n", "line 2, has 3 cells"),
        (b'path,note\na.wav,"5 inch\nb.wav,x\n', "line 2, opens a quotation mark"),
        (b"path,Label,label\na.wav,x,y\n", "columns called 'label'"),
        (b"path,format_version\na.wav,2\n", "format version 2"),
        (b"PK\x03\x04 workbook", "Save the table as CSV"),
        (b"\x01\x02\x00\x00\x07\x08\x09\x10", "not a text file"),
        ("path\né.wav\nè.wav\n".encode() + b"\xff.wav\n", "line 4, is not valid utf-8"),
    ],
)
def test_a_bad_table_is_refused_with_the_place(tmp_path, content, message):
    (tmp_path / "list.csv").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_manifest(tmp_path / "list.csv")


def test_a_recording_named_like_a_comment_is_kept(tmp_path):
    (tmp_path / "list.csv").write_text("path,label\n#1.wav,\n")
    assert read_manifest(tmp_path / "list.csv")["id"].tolist() == ["#1"]


def test_formulas_are_neutralised_and_negative_numbers_are_not(tmp_path):
    cells = ["=1+1", "@x", "+a", "-A1", "-6", "-1.5e-3", "'s"]
    write_table(pd.DataFrame({"=name": cells, "x": -0.1}), tmp_path / "t.csv")
    rows = list(csv.reader((tmp_path / "t.csv").read_text().splitlines()))
    assert [row[0] for row in rows] == [
        "'=name", "'=1+1", "'@x", "'+a", "'-A1", "-6", "-1.5e-3", "'s",
    ]  # fmt: skip
    assert rows[1][1] == "-0.1"
    with pytest.raises(FileExistsError):
        write_table(pd.DataFrame({"a": [1]}), tmp_path / "t.csv")


@given(st.lists(st.text("='+-@\",;\t\n #1.aé录").map(str.strip), min_size=1))
def test_any_text_reads_back(tmp_path_factory, cells):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    write_table(pd.DataFrame({"note": cells, "id": "1"}), path, overwrite=True)
    assert read_table(path, key="id")["note"].tolist() == cells
