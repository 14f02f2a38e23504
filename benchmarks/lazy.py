"""ReMASC's real lists as lazy arrays, with generated audio of each device's format."""

import os
import shutil
import tempfile
import time
from pathlib import Path

import arraytecc as at
from benchmarks.extraction import make_corpus, remasc_lengths
from benchmarks.measuring import Report, data_folder, in_new_process

SELECTING = """
import arraytecc as at
corpus = at.open_recordings({root!r}, where="device=D4")[:{count}]
at.select_channels(corpus[:2]).compute()
before = peak_megabytes()
at.select_channels(corpus).compute()
print(peak_megabytes() - before)
"""


def make_remasc(folder: Path) -> Path:
    """Each of its rows is a link to one of a few files of that row's device."""
    root = Path(shutil.copytree(data_folder() / "protocols/remasc", folder / "remasc"))
    for part in ("core", "eval"):
        (root / part).chmod(0o700)
        (root / part / "data").mkdir()
    table = at.read_manifest(root)
    made = make_corpus(folder, remasc_lengths())
    for device, rows in table.groupby("device"):
        files = made["path"][made["device"] == device].tolist()
        for number, path in enumerate(rows["path"]):
            os.link(files[number % len(files)], path)
    return root


def main() -> None:
    report = Report()
    with tempfile.TemporaryDirectory() as name:
        root, began = make_remasc(Path(name)), time.perf_counter()
        arrays = [at.open_recordings(root, where=f"device=D{n}") for n in (1, 2, 3, 4)]
        measure = f"opening {sum(map(len, arrays)):,} rows as four arrays"
        report.at_most(measure, time.perf_counter() - began, 10, " s")
        began = time.perf_counter()
        at.select_channels(arrays[3]).compute()
        took = time.perf_counter() - began
        report.figure("selecting over D4 on threads", f"{len(arrays[3]) / took:.0f} recordings/s")
        for count in (len(arrays[3]) // 10, len(arrays[3])):
            growth = in_new_process(SELECTING.format(root=str(root), count=count))
            size = arrays[3][:count].nbytes / 1e6
            report.figure(f"its memory for {count:,} rows", f"{growth:.0f} MB of {size:,.0f} MB")


if __name__ == "__main__":
    main()
