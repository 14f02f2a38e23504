"""What the array adds, in generated and in measured rooms, and on the real four-channel word.

    python -m benchmarks.arrays FOLDER [--seeds 1 2 3] [--recordings 600]

FOLDER keeps the corpora and features, so that a second run is quick.
"""

import argparse
import warnings
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

import arraytecc as at
from arraytecc.batch.cluster import dask_client
from arraytecc.batch.store import FeatureStore
from arraytecc.dsp.directness import N_ROWS
from arraytecc.dsp.signal import Floats, Marks
from arraytecc.models.model import Model
from benchmarks.measuring import data_folder

FEATURES = {
    "one microphone": at.get_feature("tecc-max", select=0),
    "selection": at.get_feature("tecc-max"),
    "delay-and-sum": at.get_feature("tecc-beamformed"),
    "tecc-spatial": at.get_feature("tecc-spatial"),
    "tecc-spatial, equalize": at.get_feature("tecc-spatial", equalize=True),
}


def corpora() -> dict[str, dict[str, Any]]:
    """The options of `simulate`. The first has every kind of attack, and the others the hardest."""
    rooms = data_folder() / "rooms"
    perfect = {"quality": "A", "replay_order": "0PR,1PR", "environment": "B"}
    return {
        "D4": {"device": "D4"},
        "ring8 generated": {"device": rooms / "ring8.csv", **perfect},
        "ring8 measured": {"rooms": rooms / "ring8", **perfect},
        "sphere7 measured": {"rooms": rooms / "sphere7", **perfect},
    }


def unseen_eer(model: Model, store: FeatureStore) -> float:
    """An SVM learns nothing from the dev rows but its threshold, so they are tested too."""
    scores = at.score(model, store, where="split!=train", progress=False)
    return at.eer(*(scores["score"][scores["label"] == name] for name in ("genuine", "replay")))


def simulated(folder: Path, seeds: list[int], recordings: int, job: dict[str, Any]) -> None:
    rates, models = {}, {}
    for seed, (title, options) in product(seeds, corpora().items()):
        corpus, speech = folder / f"{title}-{seed}", data_folder() / "speech"
        at.simulation.simulate(
            corpus, recordings=recordings, speech=speech, seed=seed, **options, **job
        )
        for number, (name, feature) in enumerate(FEATURES.items()):
            store = at.extract(corpus, feature, f"{corpus}-{number}", compact=True, **job)
            models[title, name] = at.train(store, model="svm", seed=seed, progress=False)
            rates[title, name, seed] = unseen_eer(models[title, name], store)
            if title == "ring8 measured":  # As another device, which a spatial model would refuse.
                unnamed = store.view(store.manifest.drop(columns="device"))
                across = unseen_eer(models["ring8 generated", name], unnamed)
                rates["ring8 generated to measured", name, seed] = across
    print(f"EER in per cent with an SVM, simulated, {recordings // 2} trials for each seed")
    print((100 * pd.Series(rates)).unstack().round(1).to_string(), flush=True)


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
    return at.FeatureTransformer("tecc-spatial", sample_rate=16000).transform(takes)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--recordings", type=int, default=600)
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", at.ArrayteccWarning)
    with dask_client(workers=arguments.workers) as client:
        settings = {"client": client, "progress": False}
        simulated(arguments.folder, arguments.seeds, arguments.recordings, settings)
        real(arguments.folder, settings)
