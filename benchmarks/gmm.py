"""Speed and memory of the GMM's training at 512 components of 120 dimensions, on one thread."""

import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import soundfile
from sklearn.mixture import GaussianMixture
from threadpoolctl import threadpool_limits

import arraytecc as at
from arraytecc.batch.store import FeatureStore
from arraytecc.models.classifiers.archive import Checkpoints
from arraytecc.models.classifiers.base import Session
from arraytecc.models.classifiers.examples import Examples
from arraytecc.models.classifiers.gmm import Gmm, start_mixture
from arraytecc.models.classifiers.mixture import BLOCK
from arraytecc.progress import progress_bars
from arraytecc.simulation import variety
from benchmarks.measuring import Report, data_folder, in_new_process

COMPONENTS = 512
ITERATIONS = 3


def speech_store(folder: Path, n_frames: int) -> FeatureStore:
    """Real speech, repeated until one class has `n_frames`; a few files form the other."""
    files = sorted((data_folder() / "speech").glob("*.flac"))
    frames = np.array([at.read(path).sizes["time"] // 160 - 1 for path in files])
    count = np.searchsorted(np.tile(frames, 1 + n_frames // frames.sum()).cumsum(), n_frames) + 1
    paths = [*files[:8], *(files[index % len(files)] for index in range(count))]
    labels = ["genuine"] * 8 + ["replay"] * count
    table = pd.DataFrame({"id": range(len(paths)), "path": paths, "label": labels})
    return at.extract(table, "tecc-max", folder, progress=False)


def speed(report: Report, store: FeatureStore) -> None:
    """Both start from the same mixture; ours reads the store, and scikit-learn has an array."""
    examples = Examples.of(store, store.manifest, "label", ("replay",))
    rng = np.random.default_rng(0)
    mixture = start_mixture(examples, COMPONENTS, rng)
    frames = np.vstack([values for _, values in examples.recordings()])
    scaled = ((frames - mixture.centre) / mixture.scale).astype(np.float32)

    def peer(iterations: int) -> float:
        start = time.process_time()
        GaussianMixture(
            COMPONENTS,
            covariance_type="diag",
            max_iter=iterations,
            tol=0,
            reg_covar=1e-3,
            init_params="random_from_data",
            weights_init=mixture.weights.astype(np.float32),
            means_init=mixture.means.astype(np.float32),
            precisions_init=np.ones_like(mixture.means, np.float32),
        ).fit(scaled)
        return time.process_time() - start

    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        theirs = (peer(1 + ITERATIONS) - peer(1)) / ITERATIONS  # Without its start and end.
        start = time.process_time()
        for _ in range(ITERATIONS):
            blocks = (block for chunk in examples.chunks() for block in chunk.blocks(BLOCK))
            mixture = mixture.maximise(mixture.expect(blocks, "float32"), rng)
        ours = (time.process_time() - start) / ITERATIONS
    note = f"{ours:.2f} against {theirs:.2f} s"
    report.at_least(
        f"an iteration on {len(frames):,} frames, speed against scikit-learn's float32",
        theirs / ours,
        2,
        "×",
        note,
    )


def schedules(report: Report, folder: Path) -> None:
    """Two million distinct frames, and the likelihood of speakers who are not among them."""
    rng, rows = np.random.default_rng(0), list[dict[str, object]]()
    for number, path in enumerate(sorted((data_folder() / "speech").glob("*.flac"))):
        speech = at.read(path).values[0]
        for copy in range(1 if number < 20 else 2_050_000 * 160 // (120 * len(speech)) + 1):
            voice = variety.shifted(speech, seed=len(rows))
            voice = variety.coloured(voice, 16000, seed=len(rows))
            voice = voice + rng.normal(0, voice.std() * 10 ** -rng.uniform(1, 3), len(voice))
            soundfile.write(name := folder / f"{number}-{copy}.wav", voice, 16000, "FLOAT")
            rows.append({"path": name, "label": "genuine" if number < 20 else "replay"})
    store = at.extract(pd.DataFrame(rows), "tecc-max", folder / "store", progress=False)
    held, train = (
        Examples.of(store, at.filter_rows(store.manifest, {"label": label}), "label", (label,))
        for label in ("genuine", "replay")
    )
    unseen, found = np.vstack([frames for _, frames in held.recordings()]), {}
    for recipe in (Gmm(schedule="full"), Gmm()):
        with threadpool_limits(1), progress_bars(False) as bars:
            start = time.process_time()
            arrays = recipe.fit(
                train, held, Session("", 0, Checkpoints(None, ""), bars, None, "cpu")
            )
            seconds = time.process_time() - start
        found[recipe.schedule] = seconds, recipe.scorer(arrays)(unseen)[0]
    (full, usual), (growing, reached) = found.values()
    report.at_most(
        f"the growing schedule on {train.frame_counts.sum():,} frames, against the full one",
        growing / full, 0.25, "×", f"{growing:.0f} against {full:.0f} s",
    )  # fmt: skip
    report.at_least("its gain in held-out log-likelihood for a frame", reached - usual, 0, "")


def main() -> None:
    report = Report()
    with tempfile.TemporaryDirectory() as name:
        schedules(report, Path(name))
    with tempfile.TemporaryDirectory() as name:
        speed(report, speech_store(Path(name), 150_000))
        for n_frames in (1_000_000, 10_000_000):
            speech_store(Path(name), n_frames)
            peak = in_new_process(
                f"import arraytecc as at; at.train({name!r}, iterations=1, progress=False)\n"
                "print(peak_megabytes())"
            )
            report.at_most(f"the peak of `train` at {n_frames:,} frames", peak, 1000, " MB")


if __name__ == "__main__":
    main()
