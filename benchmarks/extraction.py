"""Throughput, scaling and memory of `extract`, on generated files shaped like ReMASC's."""

import os
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import soundfile
from threadpoolctl import threadpool_limits

import arraytecc as at
from arraytecc.batch.cluster import dask_client
from arraytecc.dsp.resampling import resample
from benchmarks.measuring import Report, data_folder, peak_megabytes

FILES = 4000
DISTINCT = 50  # For each device; the other files are links, so all are read from memory.


def make_corpus(folder: Path, remasc: pd.DataFrame) -> pd.DataFrame:
    """Real speech with noise, at each device's rate, with lengths drawn from ReMASC's own."""
    rng, rows = np.random.default_rng(0), []
    speech = at.read(min((data_folder() / "speech").glob("*.flac"))).values
    for name, lengths in remasc.groupby("device")["seconds"]:
        device = at.get_device(name)
        source = resample(speech, 16000, device.sample_rate)[0]
        for index, seconds in enumerate(rng.choice(lengths, DISTINCT)):
            shape = round(seconds * device.sample_rate), device.n_channels
            samples = np.resize(source, shape[0])[:, None] + rng.normal(0, 0.003, shape)
            path = folder / f"{name}-{index}.wav"
            soundfile.write(
                path, samples / 2, device.sample_rate, "FLOAT" if index % 2 else "PCM_16"
            )
            for copy in range(FILES // DISTINCT // 4):
                os.link(path, link := path.with_stem(f"{path.stem}-{copy}"))
                rows.append({"path": link, "device": name, "seconds": seconds})
    return at.read_manifest(pd.DataFrame(rows))


def remasc_lengths() -> pd.DataFrame:
    """The device and duration of every genuine and replayed recording, from the real lists."""
    lists = (data_folder() / "protocols/remasc").glob("*/meta.csv")
    meta = pd.concat(pd.read_csv(path, header=None) for path in lists)
    meta = meta[meta[1] != 1]
    return pd.DataFrame({"device": "D" + meta[7].astype(str), "seconds": meta[8]})


def against_plain_loop(report: Report, table: pd.DataFrame, rounds: int = 3) -> None:
    """CPU time, of the client and its one worker together, in turns with a loop in this process."""
    ratios, loops = [], []
    with dask_client(workers=1) as client, threadpool_limits(1):

        def used() -> float:
            return time.process_time() + sum(client.run(time.process_time).values())

        for rows in (table[:: len(table) // 8], *[table] * rounds):  # The first loads the code.
            start = time.process_time()
            for path in rows["path"]:
                at.tecc(at.read(path))
            loops.append(time.process_time() - start)
            with tempfile.TemporaryDirectory() as out:
                start = used()
                at.extract(rows, "tecc-max", out, client=client, progress=False)
                ratios.append((used() - start) / loops[-1])
            if len(ratios) == 1:
                start_up = sum(client.run(time.process_time).values())
    spread = f"{min(ratios[1:]):.2f} to {max(ratios[1:]):.2f}; {len(table):,} files"
    report.at_most("one worker against a plain loop", np.median(ratios[1:]), 1.15, "×", spread)
    rate = len(table) / np.median(np.multiply(ratios, loops)[1:])
    report.figure(
        "recordings for each CPU second; a worker's start", f"{rate:.0f}; {start_up:.1f} s"
    )


def job(table: pd.DataFrame, workers: int, **options: Any) -> tuple[float, float]:
    """Wall time, the start of the cluster included, and the highest peak of a worker's memory."""
    with tempfile.TemporaryDirectory() as out:
        start = time.perf_counter()
        with dask_client(workers=workers) as client:
            store = at.extract(table, "tecc-max", out, client=client, progress=False, **options)
            peak = max(client.run(peak_megabytes).values())
        assert len(store) == len(table)
        return time.perf_counter() - start, peak


def million_rows(report: Report, path: str) -> None:
    """Stop a huge job after a while, and see what the scheduler held meanwhile."""
    table = pd.DataFrame({"id": np.arange(1_000_000).astype(str), "path": path})
    counts: list[int] = []
    with tempfile.TemporaryDirectory() as out, dask_client(workers=2) as client:
        submit, start = client.submit, time.perf_counter()

        def watched(*arguments: Any, **options: Any) -> Any:
            if not counts:
                report.figure(
                    "1,000,000 rows: time to the first task", f"{time.perf_counter() - start:.0f} s"
                )
            counts.append(client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))
            if len(counts) == 20:
                raise InterruptedError
            return submit(*arguments, **options)

        setattr(client, "submit", watched)  # noqa: B010
        try:
            at.extract(table, "tecc-max", out, client=client, progress=False)
        except InterruptedError:
            report.figure(
                "the most tasks on its scheduler; the client's peak",
                f"{max(counts)}; {peak_megabytes():.0f} MB",
            )


def main() -> None:
    report, remasc = Report(), remasc_lengths()
    with tempfile.TemporaryDirectory() as folder:
        table = make_corpus(Path(folder), remasc)
        against_plain_loop(report, table)
        (one, _), (two, peak) = job(table, 1), job(table, 2)
        rates = f"{len(table) / one:.0f}; {len(table) / two:.0f}"
        report.figure("recordings a second on one worker; on two", rates)
        report.at_least("speed of two workers against one", one / two, 1.7, "×", f"{two:.0f} s")
        report.at_most(f"a worker's peak, {len(table):,} files", peak, 1000, " MB")
        tenfold = pd.concat(table.assign(id=table["id"] + f"-{n}") for n in range(10))
        report.at_most(f"a worker's peak, {len(tenfold):,} rows", job(tenfold, 2)[1], 1000, " MB")

        minutes = 0.0
        for device, rows in table.groupby("device"):
            rate = rows["seconds"].astype(float).sum() / 3600 / (job(rows, 2)[0] / 60)
            report.figure(f"{device}, two workers", f"{rate:.1f} hours of audio a minute")
            minutes += remasc["seconds"][remasc["device"] == device].sum() / 3600 / rate
        hours = remasc["seconds"].sum() / 3600
        report.figure(
            f"projection for ReMASC's {hours:.0f} hours, if the disk keeps up", f"{minutes:.0f} min"
        )
        million_rows(report, table["path"][0])


if __name__ == "__main__":
    main()
