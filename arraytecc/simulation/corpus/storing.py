"""A simulated corpus's folder: its settings, the journal that lets a job resume, and its lists."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from arraytecc import __version__
from arraytecc.corpora.manifest import MANIFEST_NAME, write_manifest
from arraytecc.errors import InputError, some
from arraytecc.files import check_version, refuse_foreign_folder, write_text
from arraytecc.simulation.corpus.describing import Row, columns_of
from arraytecc.simulation.corpus.planning import Take
from arraytecc.simulation.corpus.rendering import SETTINGS_NAME
from arraytecc.simulation.corpus.settings import Settings
from arraytecc.tables.columns import GENUINE

# Raise it with any change to the samples that a seed gives, so that no folder mixes two kinds.
FORMAT_VERSION = 1

_JOURNAL_NAME = ".rows.jsonl"
_NOT_APPLICABLE = -1


def check_folder(out: Path, wanted: Mapping[str, Any], contents: Mapping[str, Any]) -> None:
    """Refuse a folder that holds anything but this same corpus, whole or in part."""
    path = out / SETTINGS_NAME
    refuse_foreign_folder(out, "a simulated corpus", marker=SETTINGS_NAME)
    if not path.exists():
        return
    try:
        stored = json.loads(path.read_text(encoding="utf-8-sig"))
        version, found = stored["format_version"], dict(stored["settings"])
        held = dict(stored.get("contents", contents))  # Older corpora did not note them.
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{path} is not the settings of a simulated corpus. Choose another folder."
        ) from None
    check_version(path, version, FORMAT_VERSION)
    differences = [
        f"{name} is {json.dumps(found.get(name))} there and {json.dumps(value)} here"
        for name, value in (dict.fromkeys(found) | json.loads(json.dumps(wanted))).items()
        if found.get(name) != value
    ]
    if differences:
        raise InputError(
            f"{out} was simulated with other settings: {'; '.join(differences)}. "
            "Use those, or choose another folder."
        )
    if changed := [name for name in contents if held.get(name) != contents[name]]:
        raise InputError(
            f"The files given as {' and '.join(changed)} have changed since {out} was simulated. "
            "Put back the earlier ones, or choose another folder."
        )


def write_settings(out: Path, settings: Mapping[str, Any], contents: Mapping[str, Any]) -> None:
    """Mark the folder as this corpus's, if it is new."""
    if not (out / SETTINGS_NAME).exists():
        (out / _JOURNAL_NAME).unlink(missing_ok=True)  # Left when `rm *` emptied the folder.
        stored = {"format_version": FORMAT_VERSION, "arraytecc": __version__, "settings": settings}
        write_text(
            out / SETTINGS_NAME, json.dumps(stored | {"contents": contents}, indent=2) + "\n"
        )


def read_journal(out: Path) -> dict[str, str]:
    """The rows of the recordings that are finished and still there, as JSON text by id."""
    rows = {}
    if (out / _JOURNAL_NAME).exists():
        with (out / _JOURNAL_NAME).open(encoding="ascii", errors="replace") as lines:
            for line in lines:
                try:
                    row = json.loads(line)
                    if (out / row["path"]).exists():
                        rows[row["id"]] = line
                except (ValueError, KeyError, TypeError):
                    continue  # A line that a killed job tore; its recording is made again.
    return rows


def append_journal(out: Path, rows: Iterable[Row]) -> None:
    """Note finished recordings, starting a new line in case the last one was torn."""
    with (out / _JOURNAL_NAME).open("a", encoding="ascii") as journal:
        journal.write("".join("\n" + json.dumps(row) for row in rows))


def write_lists(out: Path, settings: Settings, takes: list[Take]) -> None:
    """Write the manifest last, so that it marks a whole corpus. One that is there is kept."""
    if (out / MANIFEST_NAME).exists():
        return
    journal = read_journal(out)
    if missing := [take.path(settings) for take in takes if take.id not in journal]:
        raise FileNotFoundError(f"{out} has lost {some(missing)}. Run the same command again.")
    columns = {name: [""] * len(takes) for name in columns_of(settings, bool(takes[0].positions))}
    texts: dict[str, str] = {}  # Most cells repeat, and then share their memory.
    for n, take in enumerate(takes):
        for name, text in json.loads(journal.pop(take.id)).items():
            columns[name][n] = texts.setdefault(text, text)
    table = pd.DataFrame(columns)
    if settings.layout == "remasc":
        _write_remasc_lists(out, table)
    paths = [str(out / path) for path in table["path"]]
    write_manifest(table.assign(path=paths), out / MANIFEST_NAME)


def _write_remasc_lists(out: Path, table: pd.DataFrame) -> None:
    """Position, recorder and playback device are -1: ReMASC's codes name real ones."""
    speakers = {name: n for n, name in enumerate(sorted(set(table["speaker"])), start=1)}
    lines: dict[str, list[str]] = {}
    for row in table.itertuples():
        fields = [
            row.id,
            2 if row.label == GENUINE else 3,
            speakers[row.speaker],
            "ABCD".index(row.environment) + 1,
            *[_NOT_APPLICABLE] * 3,
            row.device.removeprefix("D"),
        ]
        line = "".join(f"{field:>10}," for field in fields) + f"{float(row.duration):e}\n"
        lines.setdefault(row.path.partition("/")[0], []).append(line)
    for name, listed in lines.items():
        if not (out / name / "meta.csv").exists():
            write_text(out / name / "meta.csv", "".join(listed))
