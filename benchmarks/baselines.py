"""The comparison features against their peers: ``python -m benchmarks.baselines``."""

from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import librosa
import numpy as np
import soundfile
import xarray as xr
from PyEMD import EMD
from spafe.features.cqcc import cqcc as spafe_cqcc

import arraytecc as at
from arraytecc.dsp.signal import SAMPLE_RATE
from arraytecc.features.baselines.modes import emd
from benchmarks.measuring import Report, data_folder, in_new_process, seconds

_SIFTS = 10
_TEN_MINUTES = 600 * SAMPLE_RATE
_PRIME_LENGTH = 9_600_037  # Just over ten minutes: the costliest kind of length for one FFT.


def compare_speed(report: Report, x: xr.DataArray) -> None:
    """Ours include their deltas and labels; the peers give static rows alone."""
    samples = x.values[0]
    librosa_mfcc = partial(
        librosa.feature.mfcc,
        y=samples,
        sr=SAMPLE_RATE,
        n_mfcc=13,
        n_mels=40,
        n_fft=512,
        win_length=320,
        hop_length=160,
        window="hamming",
        center=False,
    )
    peers = {
        "mfcc": ("librosa's MFCC", librosa_mfcc),
        "lfcc": ("librosa's MFCC", librosa_mfcc),
        "cqcc": ("spafe's cqcc", partial(spafe_cqcc, samples, fs=SAMPLE_RATE, num_ceps=30)),
    }
    for name, (peer, call) in peers.items():
        ours, theirs = seconds(partial(at.get_feature(name), x), call, rounds=100)
        report.at_most(f"{name}, time against {peer}", ours / theirs, 1, "×", _times(ours, theirs))

    # Its thresholds would end the decomposition of quiet audio early.
    peer_emd = EMD(FIXE=_SIFTS, range_thr=0, total_power_thr=0)
    ours, theirs = seconds(
        partial(emd, x, tolerance=0, max_sifts=_SIFTS),
        partial(peer_emd.emd, samples.astype(np.float64), max_imf=10),
        rounds=7,
    )
    measure = f"emd, speed against EMD-signal, 10 modes of {_SIFTS} sifts"
    report.at_least(measure, theirs / ours, 5, "×", _times(ours, theirs))

    for name in ("lfcc-2021", "emdcc", "lfmgdcc", "stft"):
        (ours,) = seconds(partial(at.get_feature(name), x))
        report.figure(f"{name}, 4 s of speech", f"{1000 * ours:.1f} ms")


def _times(ours: float, theirs: float) -> str:
    return f"{1000 * ours:.1f} ms against {1000 * theirs:.1f} ms"


def measure_memory(report: Report, x: xr.DataArray) -> None:
    """The peak of a whole process, from its imports to the result."""
    with TemporaryDirectory() as folder:
        path = Path(folder) / "long.wav"

        def peak(name: str, length: int) -> float:
            soundfile.write(path, np.resize(x.values[0], length), SAMPLE_RATE)
            return in_new_process(
                f"import arraytecc as at\n"
                f"at.get_feature({name!r})(at.read({str(path)!r}))\n"
                f"print(peak_megabytes())"
            )

        report.at_most("cqcc, memory for ten minutes", peak("cqcc", _TEN_MINUTES), 2000, " MB")
        report.at_most("cqcc, the same at a prime length", peak("cqcc", _PRIME_LENGTH), 2000, " MB")
        report.figure("emdcc, memory for ten minutes", f"{peak('emdcc', _TEN_MINUTES):.0f} MB")


def main() -> None:
    """Print the table."""
    x = at.read(data_folder() / "speech/103-1240-0000.flac")[:, : 4 * SAMPLE_RATE]
    report = Report()
    compare_speed(report, x)
    measure_memory(report, x)


if __name__ == "__main__":
    main()
