"""What the array adds, on simulated D4 with real speech, and on the real four-channel word.

    python -m benchmarks.arrays FOLDER [--true-sources] [--network] [--seeds 1 2 3]

FOLDER keeps the corpora and features, so that a second run is quick.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

import arraytecc as at
from arraytecc.batch.cluster import dask_client
from arraytecc.dsp.directness import N_ROWS
from arraytecc.dsp.signal import Floats, Marks
from arraytecc.models.classifiers.examples import recording_statistics
from benchmarks.measuring import data_folder

FEATURES = {
    "one microphone": at.get_feature("tecc-max", select=0),
    "one microphone, pre-emphasis and CMN": at.get_feature("tecc"),
    "selection": at.get_feature("tecc-max"),
    "delay-and-sum": at.get_feature("tecc-beamformed"),
    "aligned pairs": at.get_feature("ctecc-cross-max", align=True, n_subbands=40),
    "tecc-spatial": at.get_feature("tecc-spatial"),
}
MODELS: dict[str, dict[str, Any]] = {"svm": {}, "gmm": {"components": 32}}


NETWORK: dict[str, Any] = {"epochs": 10}  # A fifth of its default, so that a CPU takes minutes.


def simulated(
    folder: Path, seeds: list[int], true_sources: bool, network: bool, job: dict[str, Any]
) -> None:
    rows = []
    for seed in seeds:
        corpus = folder / f"d4-{seed}{'-true' * true_sources}"
        options: dict[str, Any] = {"device": "D4", "speech": data_folder() / "speech", "seed": seed}
        at.simulation.simulate(corpus, recordings=2400, true_sources=true_sources, **options, **job)
        for number, (name, feature) in enumerate(FEATURES.items()):
            store = at.extract(corpus, feature, f"{corpus}-{number}", compact=True, **job)
            extra = {"beamformer": NETWORK} if network and name == "selection" else {}
            for model, own in (MODELS | extra).items():
                trained = at.train(store, model=model, seed=seed, progress=False, **own)
                scores = at.score(trained, store, where="split=eval", progress=False)
                live, replays = (scores[scores["label"] == k] for k in ("genuine", "replay"))
                good = replays["score"][replays["attack"].str.endswith("A")]
                rates = at.eer(live["score"], replays["score"]), at.eer(live["score"], good)
                rows.append((name, model, seed, *rates))
    table = pd.DataFrame(rows, columns=["feature", "model", "seed", "all", "class A"])
    table = table.set_index(["model", "feature", "seed"]).unstack() * 100
    print(
        "EER in per cent, simulated, 720 trials for each seed", table.round(1).to_string(), sep="\n"
    )
    one = table["all"][table.index.get_level_values("feature").str.startswith("one")].min()
    print(
        "tecc-spatial against the best on one microphone:",
        *(table["all"].loc["svm", "tecc-spatial"] / one).round(2),
    )


def real(folder: Path, job: dict[str, Any]) -> None:
    """The real array's geometry is not known, so the models learn on a ring of its likely size."""
    ring = at.simulation.MicArray.ring(4, radius=0.032, sample_rate=16000)
    corpus = at.simulation.simulate(
        folder / "ring4", recordings=800, device=ring, environment="B,C", duration=(1, 2.5),
        speech=data_folder() / "speech", true_sources=True, **job,
    )  # fmt: skip
    table = at.read_manifest(data_folder() / "replay")
    takes, live = [at.read(path).values for path in table["path"]], table["label"] == "genuine"
    sets = {"as recorded": takes, "at matched noise": _matched(takes, live.to_numpy())}
    training = _statistics([at.read(path).values for path in corpus["path"]])
    tested = {name: _statistics(samples) for name, samples in sets.items()}
    n_rows = training.shape[1] // 2
    spatial = np.tile(np.arange(n_rows) >= n_rows - N_ROWS, 2)
    for rows, kept in (
        ("TECC rows", ~spatial),
        ("spatial rows", spatial),
        ("both", spatial | True),
    ):
        machine = make_pipeline(StandardScaler(), SVC()).fit(
            training[:, kept], corpus["label"] == "genuine"
        )
        for name, inputs in tested.items():
            scores = machine.decision_function(inputs[:, kept])
            print(f"Real replay set {name}, {rows}: EER {at.eer(scores[live], scores[~live]):.1%}")


def _matched(takes: list[Floats], live: Marks) -> list[Floats]:
    """Bring all takes to one level, and give the live ones more of the room's own noise."""
    takes = [0.02 * take / take.std() for take in takes]
    floors = np.array([take[:, :8000].std() for take in takes])
    wanted, rng = np.median(floors[~live]), np.random.default_rng(0)
    for index in np.flatnonzero(live & (floors < wanted)):
        pieces = [takes[n][:, :8000] / floors[n] for n in rng.choice(np.flatnonzero(~live), 7)]
        noise = np.hstack(pieces)[:, : takes[index].shape[1]]
        takes[index] = takes[index] + noise * np.sqrt(wanted**2 - floors[index] ** 2)
    return takes


def _statistics(takes: list[Floats]) -> Floats:
    recordings = (at.from_array(take, sample_rate=16000) for take in takes)
    return np.array(
        [recording_statistics(FEATURES["tecc-spatial"](x).values.T) for x in recordings]
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--true-sources", action="store_true")
    parser.add_argument("--network", action="store_true", help="also train the beamformer")
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", at.ArrayteccWarning)
    with dask_client(workers=arguments.workers) as client:
        settings = {"client": client, "progress": False}
        simulated(
            arguments.folder, arguments.seeds, arguments.true_sources, arguments.network, settings
        )
        if arguments.true_sources:
            real(arguments.folder, settings)
