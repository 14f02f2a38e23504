"""The speed of corpus simulation, against a plain pyroomacoustics script in the same rooms.

python -m benchmarks.simulation

Both make the same D4 recordings from real speech, on one thread, and write them. The plain script
takes each room to the image-source order that pyroomacoustics advises for its T60, and leaves out
directivity, distortion and diffuse noise. The rates exclude starting the workers.
"""

import json
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyroomacoustics as pra
import soundfile
from distributed import Client
from scipy import signal
from threadpoolctl import threadpool_limits

from arraytecc.simulation import simulate
from benchmarks.measuring import Report, data_folder

RATE = 16000
N_COMPARED = 24
N_TIMED = 96


def plain_room(row: Any, prefix: str, sound: np.ndarray) -> np.ndarray:
    """Build one of a recording's rooms from its row in the manifest, and play `sound` in it."""
    size, t60 = json.loads(row[f"{prefix}room_size"]), float(row[f"{prefix}t60"])
    absorption, order = pra.inverse_sabine(t60, size) if t60 else (0.99, 1)
    room = pra.ShoeBox(size, fs=RATE, materials=pra.Material(absorption), max_order=order)
    room.add_source(json.loads(row[f"{prefix}source_position"]), signal=sound)
    if not prefix and row["noise_position"]:
        music = np.random.default_rng(0).normal(0, 0.1 * sound.std(), len(sound))
        room.add_source(json.loads(row["noise_position"]), signal=music)
    room.add_microphone_array(np.transpose(json.loads(row[f"{prefix}microphone_positions"])))
    room.simulate(snr=float(row[f"{prefix}snr_db"]))
    return room.mic_array.signals[:, : len(sound)]


def plain_script(table: pd.DataFrame, data: Path, out: Path) -> None:
    """Make the table's recordings one by one."""
    for _, row in table.iterrows():
        speech = data / "speech" / f"{row['speech']}.flac"
        sound = soundfile.read(speech, round(float(row["duration"]) * RATE))[0]
        players = [name for name in (row["first_loudspeaker"], row["loudspeaker"]) if name]
        for prefix, player in zip(("attacker_", "assistant_"), players, strict=False):
            response, rate = soundfile.read(data / "loudspeakers" / f"{player}.wav", always_2d=True)
            response = signal.resample_poly(response[:, 0], RATE, rate)
            sound = signal.fftconvolve(plain_room(row, prefix, sound)[0], response)[: len(sound)]
        heard = plain_room(row, "", sound)
        soundfile.write(out / f"{row['id']}.wav", 0.5 * heard.T / np.abs(heard).max(), RATE)


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    """The result, and the CPU seconds of all this process's threads."""
    start = time.process_time()
    return work(), time.process_time() - start


def main() -> None:
    data, report = data_folder(), Report()
    real = {name: data / name for name in ("speech", "loudspeakers", "noise")}
    pra.constants.set("num_threads", 1)
    with (
        tempfile.TemporaryDirectory() as scratch,
        threadpool_limits(1),
        # A worker in this process, so that the clock sees its work and the scheduler's.
        Client(
            processes=False,
            n_workers=1,
            threads_per_worker=1,
            protocol="tcp://",
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
        ) as client,
    ):

        def ours(name: str, **options: Any) -> tuple[pd.DataFrame, float]:
            out = Path(scratch, name)
            return timed(lambda: simulate(out, client=client, progress=False, **options))

        ours("warm-up", recordings=6, device="D4", **real)
        table, fast = ours("compared", recordings=N_COMPARED, device="D4", **real)
        _, slow = timed(lambda: plain_script(table, data, Path(scratch)))
        rates = f"{N_COMPARED / fast:.1f} against {N_COMPARED / slow:.2f} a second"
        report.at_least("Recordings against plain pyroomacoustics, D4", slow / fast, 3, "×", rates)

        for name, files in {"real": real, "synthesised": {}}.items():
            table, seconds = ours(name, recordings=N_TIMED, device="D4", **files)
            speed = table["duration"].astype(float).sum() / seconds
            report.at_least(f"Real time per core, D4, {name} speech", speed, 20, "×")
        for device in ("D1", "D2", "D3"):
            table, seconds = ours(device, recordings=N_COMPARED, device=device, **real)
            speed = table["duration"].astype(float).sum() / seconds
            report.figure(f"Real time per core, {device}, real speech", f"{speed:.3g}×")


if __name__ == "__main__":
    main()
