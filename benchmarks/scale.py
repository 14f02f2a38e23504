"""Studies at a tenth of ReMASC's size, side by side with release 0.1.0 from the git history.

    python -m benchmarks.scale FOLDER [PART ...]

FOLDER keeps the simulated corpus, so that a second run need not make it again.
"""

import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

import arraytecc as at
from arraytecc.batch.cluster import dask_client
from benchmarks.measuring import Report, data_folder

RELEASE = "9103149"
ROOT = Path(__file__).parents[1]
RECORDINGS = 4000
SECONDS = 2.7  # ReMASC's mean.


def corpus(folder: Path) -> pd.DataFrame:
    return at.simulation.simulate(
        folder / "corpus", recordings=RECORDINGS, speech=data_folder() / "speech", duration=SECONDS
    )


def megabytes(folder: Path) -> float:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1e6


def then_and_now(folder: Path, code: str) -> list[float]:
    """The last number that `code` prints with the release's package, and with this one."""
    release = folder / "release"
    if not release.exists():
        release.mkdir(parents=True)
        archive = subprocess.check_output(["git", "archive", RELEASE, "arraytecc"], cwd=ROOT)
        subprocess.run(["tar", "x"], input=archive, cwd=release, check=True)
    start = "import time, arraytecc as at; now = time.perf_counter\n"
    outputs = [
        subprocess.check_output(
            [sys.executable, "-W", "ignore", "-c", start + code],
            cwd=package,
            env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
            text=True,
        )
        for package in (release, ROOT)
    ]
    return [float(output.split()[-1]) for output in outputs]


def selection(report: Report, folder: Path) -> None:
    """The whole study on one worker, and what a dry run foretold of it."""
    options = {"corpus": str(folder / "corpus"), "models": ["gmm"], "workers": 1, "progress": False}
    with TemporaryDirectory(dir=folder) as out:
        plan = at.experiment("selection", out, dry_run=True, **options).plan  # type: ignore[arg-type]
        old, new = then_and_now(
            folder,
            f"began = now(); at.experiment('selection', {out!r} + '/' + at.__version__, "
            f"**{options!r}); print(now() - began)",
        )
        size = megabytes(Path(out) / at.__version__)
    measure = f"`selection --models gmm` on {RECORDINGS:,} recordings, against {RELEASE}"
    report.at_most(measure, new / old, 0.3, "×", f"{new:.0f} against {old:.0f} s")
    seconds, peak = 3600 * plan["hours"].sum(), plan["peak_megabytes"].max()
    report.figure(
        "its dry run, against the run", f"{seconds / new:.2f}× time, {peak / size:.2f}× disk"
    )


def lcnn(report: Report, folder: Path) -> None:
    """An epoch is the difference between three of them and one, so that start-up cancels."""
    rows = corpus(folder).query("split == 'train'")[:640]
    at.write_manifest(rows, folder / "lcnn.csv", overwrite=True)
    with TemporaryDirectory(dir=folder) as out:
        old, new = then_and_now(
            folder,
            f"store = at.extract({str(folder / 'lcnn.csv')!r}, 'tecc-max', "
            f"{out!r} + '/' + at.__version__, progress=False)\n"
            "def took(epochs):\n"
            "    began = now(); at.train(store, model='lcnn', epochs=epochs, progress=False)\n"
            "    return now() - began\n"
            "took(1); print((took(3) - took(1)) / 2)",
        )
    report.at_most("an LCNN epoch", new / old, 0.5, "×", f"{new:.1f} against {old:.1f} s")


def sharing(report: Report, folder: Path) -> None:
    rows, names = corpus(folder).query("device == 'D3'"), ["tecc-max", "tecc-min", "tecc-random"]
    with TemporaryDirectory(dir=folder) as name, dask_client(workers=1) as client:
        out, times = Path(name), []
        at.extract(rows[:8], names, out / "warm", client=client, progress=False)
        for part, features in (("one", names[:1]), ("three", names)):
            began = time.perf_counter()
            at.extract(rows, features, out / part, client=client, progress=False)
            times.append(time.perf_counter() - began)
        at.extract(rows, names[0], out / "compact", compact=True, client=client, progress=False)
        report.at_most("three rules on D3 files, against one", times[1] / times[0], 1.7, "×")
        share = megabytes(out / "compact") / megabytes(out / "one")
    report.at_most("a compact store of `tecc-max`, against a plain one", share, 0.4, "×")


def disk(report: Report, folder: Path) -> None:
    """ReMASC's real lists, with a simulated recording of its mean length in every row."""
    table = at.read_manifest(data_folder() / "protocols/remasc")
    files = corpus(folder).groupby("device")["path"].first()
    with TemporaryDirectory(dir=folder) as out:
        links = [Path(out) / f"{number}.wav" for number in range(len(table))]
        for device, link in zip(table["device"], links, strict=True):
            os.link(files[device], link)
        at.write_manifest(table.assign(path=links), listed := Path(out) / "remasc.csv")
        for discard in (False, True):
            plan = at.experiment(
                "channels",
                Path(out) / "study",
                corpus=listed,
                dry_run=True,
                discard_features=discard,
            ).plan
            measure = f"projected peak of `channels` on ReMASC{', discarding features' * discard}"
            report.figure(measure, f"{plan['peak_megabytes'].max() / 1000:.1f} GB")


PARTS: list[Callable[[Report, Path], None]] = [sharing, disk, lcnn, selection]

if __name__ == "__main__":
    warnings.simplefilter("ignore", at.ArrayteccWarning)
    kept, *chosen = sys.argv[1:]
    corpus(Path(kept).absolute())
    table = Report()
    for part in PARTS:
        if part.__name__ in (chosen or [part.__name__]):
            part(table, Path(kept).absolute())
