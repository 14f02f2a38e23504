"""Speed, accuracy and memory of TECC and CTECC, offline and streaming, on one thread."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import librosa
import numpy as np
import soundfile
import soxr
import xarray as xr
from scipy import fft
from scipy.signal import fftconvolve

import arraytecc as at
from arraytecc.dsp.resampling import resample
from arraytecc.dsp.signal import Floats
from benchmarks.measuring import Report, data_folder, in_new_process, seconds
from tests.features.teager import oracle

RATE = 16000


def seven_channels() -> xr.DataArray:
    """Four seconds from two real four-channel recordings."""
    files = sorted((data_folder() / "array/respeaker").glob("*.wav"))[:2]
    rows = np.vstack([at.read(path).values[:, : 4 * RATE] for path in files])
    return at.from_array(rows[:7], sample_rate=RATE)


def librosa_mfcc(samples: Floats) -> Floats:
    """MFCC with deltas, at TECC's sizes."""
    static = librosa.feature.mfcc(
        y=samples, sr=RATE, n_mfcc=40, n_mels=40, n_fft=512, win_length=320, hop_length=160
    )
    deltas = [librosa.feature.delta(static, width=3, order=order) for order in (1, 2)]
    return np.concatenate([static, *deltas], axis=-2)


def filter_everything(samples: Floats, filters: list[Floats]) -> None:
    """The filtering alone, as the block diagram draws it."""
    for channel in samples:
        for taps in filters:
            fftconvolve(channel, taps, mode="same")


def versus(ours: float, theirs: float) -> str:
    return f"{1000 * ours:.1f} against {1000 * theirs:.1f} ms"


def speed(report: Report, x: xr.DataArray) -> None:
    one = x.isel(channel=[0])
    tecc, single, mfcc, ctecc = seconds(
        lambda: at.tecc(x, select="max"),
        lambda: at.tecc(one, select="max"),
        lambda: librosa_mfcc(x.values),
        lambda: at.ctecc(x, select="mes"),
        rounds=100,
    )
    report.at_most("TECC against librosa's MFCC", tecc / mfcc, 0.5, "×", versus(tecc, mfcc))
    report.at_most("7 channels against 1", tecc / single, 1.5, "×", versus(tecc, single))
    report.at_most("`ctecc-mes` against `tecc-max`", ctecc / tecc, 2, "×", versus(ctecc, tecc))
    for dtype, name in ((np.float64, ""), (np.float32, " in float32")):
        filters = [taps.astype(dtype) for taps in oracle.filters()]
        everything = partial(filter_everything, x.values.astype(dtype), filters)
        tecc, plain = seconds(lambda: at.tecc(x, select="max"), everything, rounds=9)
        measure = f"speed against `fftconvolve` of every channel and band{name}"
        report.at_least(measure, plain / tecc, 40, "×", versus(tecc, plain))

    lengths = [at.from_array(np.tile(x.values, n), sample_rate=RATE) for n in (1, 15, 150)]
    times = seconds(*(partial(at.tecc, each) for each in lengths), rounds=3)
    costs = [f"{1000 * t / (4 * n):.1f}" for t, n in zip(times, (1, 15, 150), strict=True)]
    report.figure("ms for each second of audio, at 4 s, 1 min and 10 min", ", ".join(costs))


def every_channel(report: Report, x: xr.DataArray) -> None:
    at_once, loop = seconds(
        lambda: at.teager_gram(x, select=None),
        lambda: [at.teager_gram(x.sel(channel=[each])) for each in x.channel.values],
    )
    measure = "every channel's frames, against a loop over the channels"
    report.at_most(measure, at_once / loop, 1, "×", versus(at_once, loop))
    beyond = in_new_process(
        "import numpy as np, arraytecc as at\n"
        "samples = np.random.default_rng(0).random((8, 600 * 16000), np.float32)\n"
        "x = at.from_array(samples, sample_rate=16000)\n"
        "at.teager_gram(x[:, :16000], select=None); before = peak_megabytes()\n"
        "grams = at.teager_gram(x, select=None)\n"
        "print(peak_megabytes() - before - grams.nbytes / 1e6)"
    )
    report.figure("those of 10 min of 8 channels: memory beyond the result", f"{beyond:.0f} MB")


def torch_mfcc(samples: Floats) -> Callable[[], object]:
    """The barest MFCC that PyTorch can do."""
    import torch

    torch.set_num_threads(1)
    bands = torch.from_numpy(librosa.filters.mel(sr=16000, n_fft=512, n_mels=40))
    cosines = torch.from_numpy(fft.dct(np.eye(40, dtype=np.float32), norm="ortho", axis=0))
    taper, x = torch.hann_window(320), torch.from_numpy(samples)

    def mfcc() -> object:
        spectra = torch.stft(x, 512, 160, 320, taper, return_complex=True)
        return cosines @ torch.log(bands @ (spectra.real**2 + spectra.imag**2) + 1e-10)

    return mfcc


def rivals(report: Report, x: xr.DataArray) -> None:
    names = ("tecc-max", "ctecc-cross-max", "tecc-spatial")
    ours = [partial(at.get_feature(name), x) for name in names]
    tecc, cross, spatial, bare, usual = seconds(
        *ours, torch_mfcc(x.values), lambda: librosa_mfcc(x.values)
    )
    report.at_most("TECC against a bare PyTorch MFCC", tecc / bare, 0.7, "×", versus(tecc, bare))
    report.at_most(
        "`ctecc-cross-max` against librosa's MFCC", cross / usual, 0.7, "×", versus(cross, usual)
    )
    report.at_most(
        "`tecc-spatial` against `tecc-max`", spatial / tecc, 3, "×", versus(spatial, tecc)
    )


def stages(report: Report, x: xr.DataArray) -> None:
    bands = at.subbands(x)
    limits: dict[str, tuple[Callable[[], object], float]] = {
        "`select_channels(bands)`": (lambda: at.select_channels(bands), 3),
        "`tecc(bands)`": (lambda: at.tecc(bands), 3),
        '`ctecc(bands, select="mies")`': (lambda: at.ctecc(bands, select="mies"), 5),
        "`teager(bands)`": (lambda: at.teager(bands), 2),
    }
    one_pass, *times = seconds(lambda: bands * 2, *(call for call, _ in limits.values()))
    for (name, (_, limit)), ours in zip(limits.items(), times, strict=True):
        measure = f"{name} against `bands * 2`"
        report.at_most(measure, ours / one_pass, limit, "×", versus(ours, one_pass))
    spectra = fft.rfft(bands.values, fft.next_fast_len(bands.sizes["time"], real=True))
    ours, bare = seconds(lambda: at.subbands(x), lambda: fft.irfft(spectra))
    measure = "`subbands` against a bare inverse FFT of every channel and band"
    report.at_most(measure, ours / bare, 1.2, "×", versus(ours, bare))


def rates(report: Report, x: xr.DataArray) -> None:
    """The same samples, taken to be at each rate."""
    for name in ("tecc-max", "ctecc-mes"):
        usual, *others = seconds(
            *(
                partial(at.get_feature(name, analysis_rate=n), at.from_array(x, sample_rate=n))
                for n in (RATE, 48000, 44100)
            )
        )
        measure = f"`{name}` for each sample at 48 kHz, against 16 kHz"
        report.at_most(measure, others[0] / usual, 1.3, "×", versus(others[0], usual))
        report.figure("the same at 44.1 kHz, with a hop of 441", f"{others[1] / usual:.2f}×")


def layer(report: Report, x: xr.DataArray) -> None:
    import torch

    takes = np.stack([x.values[:, start : start + 2 * RATE] for start in range(0, 32000, 4000)])
    batch, fixed, learnt = torch.tensor(takes), at.FeatureLayer(), at.FeatureLayer(learnable=True)
    bare, forward, both = seconds(
        torch_mfcc(takes.reshape(-1, 2 * RATE)),
        lambda: fixed(batch),
        lambda: learnt(batch).square().mean().backward(),
    )
    measure = "`FeatureLayer` on eight takes of 2 s, against a bare PyTorch MFCC"
    report.at_most(measure, forward / bare, 2.5, "×", versus(forward, bare))
    measure = "the same forwards and backwards, with learnt filters"
    report.at_most(measure, both / bare, 10, "×", versus(both, bare))


def drawn_takes(report: Report) -> None:
    options: dict[str, Any] = {"device": "D4", "duration": 2.0, "variety": True}
    data = at.simulation.SimulatedDataset(recordings=96, speech=data_folder() / "speech", **options)
    takes = [at.from_array(data[n]["samples"].numpy(), sample_rate=RATE) for n in range(len(data))]
    epochs = count(1)

    def an_epoch() -> object:
        data.set_epoch(next(epochs))
        return [data[n] for n in range(len(data))]

    times = seconds(an_epoch, lambda: list(map(at.tecc, takes)), rounds=5)
    drawing, tecc = (each / len(data) for each in times)
    measure = "a take of `SimulatedDataset` (2 s, D4, `variety`), against its TECC"
    report.at_most(measure, drawing / tecc, 10, "×", versus(drawing, tecc))


def from_file(report: Report, x: xr.DataArray, folder: Path) -> None:
    path = folder / "d3.wav"
    for subtype, name in (("PCM_16", "16-bit"), ("FLOAT", "float")):
        soundfile.write(path, resample(x.values[:6], RATE, 44100).T, 44100, subtype)
        ours, theirs = seconds(
            lambda: at.tecc(at.read(path), select="max"),
            lambda: soxr.resample(soundfile.read(path)[0], 44100, RATE),
            rounds=60,
        )
        measure = f"a {name} D3 file to TECC, against `soundfile.read` and `soxr.resample`"
        report.at_most(measure, ours / theirs, 2, "×", versus(ours, theirs))


def selecting(report: Report, x: xr.DataArray, folder: Path) -> None:
    path = folder / "selected.wav"
    soundfile.write(path, resample(x.values[:6], RATE, 44100).T, 44100, "PCM_16")

    def one_fft(dtype: str) -> object:
        rows = soundfile.read(path, dtype=dtype)[0].T
        return fft.rfft(rows[:, : rows.shape[1] // 4096 * 4096].reshape(len(rows), -1, 4096))

    dtypes = ("float64", "float32")
    peers = (partial(one_fft, dtype) for dtype in dtypes)
    ours, *theirs = seconds(lambda: at.select_channels(at.read(path)), *peers, rounds=100)
    for dtype, time_taken in zip(dtypes, theirs, strict=True):
        measure = f"`select_channels` of a D3 file, against reading it as {dtype} and one FFT"
        report.at_most(measure, ours / time_taken, 1.5, "×", versus(ours, time_taken))


def libraries_alone(report: Report, x: xr.DataArray) -> None:
    """The kernel's FFTs and matrix products at their own sizes, with nothing around them."""
    blocks, narrow = np.ones((7, 15, 5120), np.float32), np.ones((40, 15, 512), np.complex64)
    factors, near = np.ones((40, 36, 54), np.float32), np.ones((420, 54), np.float32)
    ours, bare = seconds(
        lambda: (fft.rfft(blocks), fft.rfft(blocks, 600), fft.ifft(narrow), factors @ near.T),
        torch_mfcc(x.values),
        rounds=100,
    )
    report.figure("TECC's FFTs and products alone, against that MFCC", f"{ours / bare:.2f}×")


def first_call(report: Report, folder: Path) -> None:
    take = data_folder() / "array/respeaker/a180e19_3_1b845200.wav"
    command = [sys.executable, "-m", "arraytecc", "score", "pretrained", str(take), "--quiet"]
    times = np.zeros((3, 2))
    for n, turn in np.ndindex(times.shape):
        start, cache = time.perf_counter(), {"NUMBA_CACHE_DIR": str(folder / f"cache-{n}")}
        subprocess.check_output(command, env=os.environ | cache)
        times[n, turn] = time.perf_counter() - start
    first, later = np.median(times, axis=0)
    measure = "the first `score pretrained` of an array recording, against a later one"
    report.at_most(measure, first / later, 3, "×", versus(first, later))


def streaming(report: Report, x: xr.DataArray) -> None:
    def feed(name: str, samples: Floats, rate: int) -> None:
        stream = at.FeatureStream(name, sample_rate=rate, n_channels=len(samples))
        for start in range(0, samples.shape[1], rate // 100):
            stream.push(samples[:, start : start + rate // 100])

    samples = np.tile(x.values, 5)
    shares = seconds(
        partial(feed, "tecc-max", samples, RATE),
        partial(feed, "tecc-max", resample(samples, RATE, 48000), 48000),
        partial(feed, "ctecc-mes", samples, RATE),
        rounds=5,
    )
    tecc, resampled, ctecc = (100 * share / 20 for share in shares)
    report.at_most("streaming `tecc-max`, 7 channels in 10 ms blocks", tecc, 5, "% of a core")
    report.figure("the same at 48 kHz; `ctecc-mes` at 16 kHz", f"{resampled:.1f}%; {ctecc:.1f}%")


def accuracy(report: Report, x: xr.DataArray) -> None:
    def largest(a: Any, b: Any) -> float:
        return float(np.abs(a - b).max())

    data = data_folder()
    report.at_most(
        "TECC against the equations", largest(at.tecc(x), oracle.cepstra(x.values)), 1e-3, ""
    )
    expected = np.load(data / "expected/teager.npz")
    excerpt = at.read(data / "array/respeaker/a180e19_3_1b845200.wav")[:, RATE : 3 * RATE]
    report.at_most(
        "TECC against the expected values",
        largest(at.tecc(excerpt), expected["tecc_max"]),
        1e-3,
        "",
    )
    same = (at.select_channels(x).selected == oracle.gram(x.values)[1][:, 0]).all() and (
        at.select_channels(excerpt).selected == expected["channel_max"]
    ).all()
    report.figure("the same channels chosen as both", "yes" if same else "NO")

    errors, loud_errors = [], []
    for path in sorted((data / "speech").glob("*.flac")):
        speech = at.read(path)
        errors.append(largest(at.tecc(speech), at.tecc(speech, dtype="float64")))
        exact = at.teager_gram(speech, dtype="float64")
        loud = exact > exact.max() - np.log(1e9)
        loud_errors.append(largest(at.teager_gram(speech).values[loud], exact.values[loud]))
    report.figure(
        f"float32 against float64 on {len(errors)} speech files: median; files over 1e-3; worst",
        f"{np.median(errors):.1g}; {sum(e > 1e-3 for e in errors)}; {max(errors):.2g}",
    )
    report.figure(
        "the worst of their log energies within 90 dB of the loudest", f"{max(loud_errors):.2g}"
    )


def memory(report: Report, folder: Path) -> None:
    beyond = in_new_process(
        "import numpy as np, arraytecc as at\n"
        "samples = np.random.default_rng(0).random((8, 600 * 48000), np.float32)\n"
        "at.tecc(at.from_array(samples, sample_rate=48000))\n"
        "print(peak_megabytes() - samples.nbytes / 1e6)"
    )
    report.at_most("10 min of 8 channels at 48 kHz, beyond the samples", beyond, 1000, " MB")

    minute = np.random.default_rng(0).integers(-9999, 9999, (60 * 48000, 8), np.int16)
    with soundfile.SoundFile(folder / "hour.wav", "w", 48000, 8, "PCM_16") as file:
        for _ in range(60):
            file.write(minute)
    for name in ("tecc-max", "ctecc-mes"):
        peak = in_new_process(
            "import arraytecc as at\n"
            "from arraytecc.batch.cluster import dask_client\n"
            "with dask_client(workers=1) as client:\n"
            f"    at.extract({str(folder / 'hour.wav')!r}, {name!r}, {str(folder / name)!r},\n"
            "               client=client, progress=False)\n"
            "    print(*client.run(peak_megabytes).values())"
        )
        report.at_most(
            f"`extract` of an hour of them, `{name}`: the worker's peak", peak, 1000, " MB"
        )


def start_up(report: Report, folder: Path) -> None:
    def wall(*arguments: str | Path) -> float:
        times = []
        for _ in range(6):
            start = time.perf_counter()
            subprocess.check_output([Path(sys.executable).with_name("arraytecc"), *arguments])
            times.append(time.perf_counter() - start)
        return float(np.median(times[1:]))

    report.at_most("`arraytecc --help`", wall("--help"), 0.5, " s")
    report.at_most("a second `inspect` of the D3 file", wall("inspect", folder / "d3.wav"), 2, " s")


def main() -> None:
    report, x = Report(), seven_channels()
    with tempfile.TemporaryDirectory() as name:
        speed(report, x)
        every_channel(report, x)
        rivals(report, x)
        libraries_alone(report, x)
        stages(report, x)
        rates(report, x)
        layer(report, x)
        drawn_takes(report)
        selecting(report, x, Path(name))
        first_call(report, Path(name))
        from_file(report, x, Path(name))
        streaming(report, x)
        start_up(report, Path(name))
        accuracy(report, x)
        memory(report, Path(name))


if __name__ == "__main__":
    main()
