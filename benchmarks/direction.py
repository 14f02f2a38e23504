"""`direction` against pyroomacoustics' SRP-PHAT, and the gain of `beamform`, in measured rooms."""

import time
from collections import defaultdict

import numpy as np
import pandas as pd
import pyroomacoustics as pra
import xarray as xr
from scipy.signal import coherence, welch

import arraytecc as at
from arraytecc.dsp.signal import Floats
from arraytecc.simulation import MicArray, Noise, Response, add_noise
from benchmarks.measuring import Report, data_folder

WILD = 10  # Degrees.
PEER_BANDS = {"500 to 4,000 Hz, its default": (500, 4000), "300 to 7,500 Hz": (300, 7500)}


def peer(x: xr.DataArray, array: MicArray, band: tuple[int, int]) -> float:
    """It searches the level plane only, in which these sources lie."""
    spectra = np.array(
        [pra.transform.stft.analysis(row, 512, 256, pra.hann(512)).T for row in x.values]
    )
    search = pra.doa.algorithms["SRP"](array.positions.T, 16000, 512, n_grid=360)
    search.locate_sources(spectra, freq_range=list(band))
    return float(np.degrees(search.azimuth_recon[0]))


def off_by(found: float, true: float) -> float:
    return abs((found - true + 180) % 360 - 180)


def speech(number: int) -> xr.DataArray:
    return at.read(sorted(data_folder().glob("speech/*.flac"))[number])[:, 8000:56000]


def measured_rooms(report: Report) -> None:
    array = MicArray.read(data_folder() / "rooms/sphere7.csv")
    rooms = at.read_manifest(data_folder() / "rooms/sphere7")
    for kind, snr_db in (("white", 10), ("diffuse", 10), ("diffuse", -5)):
        rows, seconds = [], np.zeros(2)
        for n, room in enumerate(rooms.itertuples()):
            heard = Response.read(room.path).capture(speech(n), after=0)
            noise = heard.copy(data=np.random.default_rng(n).normal(size=heard.shape))
            if kind == "diffuse":
                noise = Noise("pink").diffuse(array, duration=3, seed=n)
            x, start = add_noise(heard, noise, snr_db=snr_db), time.process_time()
            found, middle = at.direction(x, array), time.process_time()
            theirs = {name: peer(x, array, band) for name, band in PEER_BANDS.items() if snr_db > 0}
            seconds += middle - start, time.process_time() - middle
            answers = {"ours": float(found.azimuth), **theirs}
            errors = {name: off_by(each, float(room.azimuth)) for name, each in answers.items()}
            rows.append(errors | {"sure": bool(found.confidence >= 0.5)})
        table, title = pd.DataFrame(rows), f"{kind} noise at {snr_db} dB"
        wild = table.drop(columns="sure") > WILD
        for name in table.columns.intersection(PEER_BANDS):
            result = f"{table[name].median():.1f} degrees; {wild[name].sum()} wild"
            report.figure(f"{title}: SRP-PHAT of {name}", result)
        if snr_db > 0:
            report.at_most(f"{title}: median error", table["ours"].median(), 3, " degrees")
            fewest = wild[list(PEER_BANDS)].sum().min()
            report.at_most(f"{title}: wild of {len(table)}", wild["ours"].sum(), fewest, "")
            report.figure(
                "ms for ours; for both of theirs", str((1000 * seconds / len(table)).round())
            )
        flagged = (~table["sure"]).groupby(wild["ours"]).agg(["sum", "size"])
        report.figure(f"{title}: flagged, by whether wild", str(flagged.T.to_dict("list")))


def real_recordings(report: Report) -> None:
    for pattern, sources in (("a180e19_3_*", [180]), ("a180e19_a224e34_*", [180, 224])):
        paths = sorted(data_folder().glob(f"array/respeaker/{pattern}.wav"))
        found = [at.direction(at.read(path), "respeaker-usb") for path in paths]
        angles = [f"{float(each.azimuth):.0f}/{float(each.elevation):.0f}" for each in found]
        report.figure(f"ReSpeaker, sources at {sources}: azimuth/elevation", " ".join(angles))


def linear_snr_db(heard: Floats, clean: Floats) -> float:
    """The power that a linear filter of the clean sound explains, over the rest."""
    hertz, share = coherence(heard, clean, 16000, nperseg=1024)
    power = np.where(hertz > 100, welch(heard, 16000, nperseg=1024)[1], 0)
    return float(10 * np.log10(power @ share / (power @ (1 - share))))


def beams(report: Report) -> None:
    """Speech from 0.5 m, with a pause on each side, and a noise 5 dB below it."""
    array = MicArray.read(data_folder() / "rooms/ring8.csv")
    rooms, gains = at.read_manifest(data_folder() / "rooms/ring8"), defaultdict(list)
    for n, path in enumerate(rooms["path"][rooms["distance"] == "0.5"]):
        heard = Response.read(path).capture(speech(n), before=0.75, after=0.75)
        other = "AnglB" if "AnglA" in path else "AnglA"
        far = Response.read(path.split("_near_")[0] + f"_far_{other}.flac")
        noises = {
            "white": heard.copy(data=np.random.default_rng(n).normal(size=heard.shape)),
            "diffuse": Noise("pink").diffuse(array, duration=4.5, seed=n),
            "from one place": Noise("pink").point(far, duration=4.5, seed=n),
        }
        clean = at.beamform(heard).values
        for kind, noise in noises.items():
            x = add_noise(heard, noise, snr_db=5)
            before = np.mean(
                [linear_snr_db(*pair) for pair in zip(x.values, heard.values, strict=True)]
            )
            gains[kind, "sum"].append(linear_snr_db(at.beamform(x).values, clean) - before)
            gains[kind, "mvdr"].append(linear_snr_db(at.beamform(x, "mvdr").values, clean) - before)
    for (kind, method), each in gains.items():
        result = f"{np.median(each):.1f} dB ({min(each):.1f} to {max(each):.1f})"
        report.figure(f"gain in SNR of {method}, noise {kind}", result)


if __name__ == "__main__":
    table = Report()
    measured_rooms(table)
    real_recordings(table)
    beams(table)
