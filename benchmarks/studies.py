"""Error rates on a corpus simulated from real speech, and from there to real replays.

python -m benchmarks.studies DIR [PART ...]. Finished steps in DIR are reused.
"""

import sys
import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import GroupKFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

import arraytecc as at
from arraytecc.batch.cluster import dask_client
from benchmarks.measuring import data_folder, seconds

RECORDINGS = 600
GMM: dict[str, Any] = {"components": 32}
# Shorter than the defaults, so that a CPU trains a network in minutes.
NETWORK: dict[str, Any] = {"frames": 200, "epochs": 20, "patience": 5}


@cache
def corpus(folder: Path) -> pd.DataFrame:
    """Speakers, rooms and measured loudspeakers of the evaluation split are unseen."""
    data = data_folder()
    return at.simulation.simulate(
        folder / "corpus",
        recordings=RECORDINGS,
        speech=data / "speech",
        loudspeakers=data / "loudspeakers",
        device="D4",
        duration=2.0,
    )


def interval(value: float, low: float, high: float) -> str:
    return f"{100 * value:.1f} [{100 * low:.1f}, {100 * high:.1f}]"


def eer_of(scores: pd.DataFrame) -> str:
    return interval(*at.evaluate(scores).loc[0, ["eer", "eer_low", "eer_high"]])


def show(title: str, table: pd.DataFrame) -> None:
    print(f"\n{title}\n\n| | {' | '.join(table.columns)} |\n|{'---|' * (1 + table.shape[1])}")
    for name, row in table.fillna("").iterrows():
        print(f"| {name} | {' | '.join(row)} |", flush=True)


def study(name: str, folder: Path, **options: Any) -> None:
    results = at.experiment(name, folder / name, corpus=folder / "corpus", **GMM, **options).results
    cells = results.assign(
        cell=list(map(interval, results["value"], results["low"], results["high"]))
    )
    table = cells.pivot(index="case", columns="system", values="cell")
    table = table.loc[cells["case"].unique(), cells["system"].unique()]
    show(f"Study {name}, simulated data, EER (%)", table.T if name == "selection" else table)


def back_ends(folder: Path) -> None:
    """Each classifier on TECC max, with the true labels and with shuffled ones."""
    store = at.extract(corpus(folder), "tecc-max", folder / "back-ends")
    rows = store.manifest
    permuted = rows.groupby("split")["label"].transform(np.random.default_rng(0).permutation)
    versions = {"true labels": store, "shuffled labels": store.view(rows.assign(label=permuted))}
    kinds = {"gmm": GMM, "svm": {}} | dict.fromkeys(("cnn", "lcnn", "resnet"), NETWORK)
    table = pd.DataFrame()
    for kind, options in kinds.items():
        for name, labelled in versions.items():
            path = folder / f"{kind}-{name.split()[0]}.model"
            if not path.exists():
                at.train(labelled, path, model=kind, **options)
            table.loc[kind, name] = eer_of(at.score(path, labelled, where="split=eval"))
    show("Back ends on TECC max, simulated data, EER (%)", table)


def detector(folder: Path, feature: str) -> Path:
    path = folder / f"{feature}.model"
    if not path.exists():
        store = at.extract(corpus(folder).query("split != 'eval'"), feature, folder / feature)
        at.train(store, path, **GMM)
    return path


def streaming(folder: Path) -> None:
    """One GMM, trained offline, scoring the same recordings offline and as streams."""
    model = at.load_model(detector(folder, "tecc-max"))
    scores = at.score(model, corpus(folder), where="split=eval")
    table = pd.DataFrame({"EER (%)": {"offline": eer_of(scores)}})
    for name, forgetting in (("running level", None), ("running level, forgetting in 0.5 s", 0.5)):
        live = []
        for x in map(at.read, scores["path"]):
            rate, samples = x.sample_rate, x.values
            stream = at.StreamingDetector(
                model, sample_rate=rate, n_channels=len(x), forgetting=forgetting
            )
            for start in range(0, samples.shape[1], rate // 100):
                stream.push(samples[:, start : start + rate // 100])
            live.append(stream.finish())
        table.loc[name] = eer_of(scores.assign(score=live))
    show("Streaming in 10 ms blocks, simulated data", table)


def features(folder: Path) -> None:
    """Each feature's errors in the simulation and, with the same models, on the real recordings."""
    named = ["mfcc", "lfcc", "cqcc", "tecc-min", "tecc-random", "tecc-max", "ssl"]
    systems = {name: at.get_feature(name) for name in named}
    systems["ssl, beam"] = at.get_feature("ssl", beam=True)
    real = at.read_manifest(data_folder() / "replay/manifest.csv").drop(columns="split")
    x, table = at.read(corpus(folder)["path"][0]), pd.DataFrame()
    with dask_client(workers=1) as client:
        for number, (name, feature) in enumerate(systems.items()):
            store, unseen = (
                at.extract(rows, feature, folder / f"{kind}-{number}", client=client)
                for kind, rows in (("simulated", corpus(folder)), ("real", real))
            )
            for kind, options in {"svm": {}, "gmm": GMM}.items():
                model = at.train(store, model=kind, **options)
                scores = at.score(model, store, where="split=eval")
                table.loc[name, kind] = eer_of(scores)
                costs = at.evaluate(scores).loc[0, ["min_dcf", "actual_dcf", "cllr"]]
                table.loc[name, f"{kind} costs"] = ", ".join(f"{cost:.2f}" for cost in costs)
                # By score alone: to these models, a real recording is unlike any in training.
                found = at.score(model, unseen).filter(["id", "label", "score"])
                table.loc[name, f"{kind}, real"] = eer_of(found)
    times = seconds(*(partial(feature, x) for feature in systems.values()), rounds=5)
    table["ms a second"] = [f"{1000 * each / float(x.time[-1]):.1f}" for each in times]
    show("EER (%), minDCF, actDCF and Cllr of models trained on simulated data", table)


def layers(folder: Path) -> None:
    """The choice of ssl's layer: five-fold cross-validation over speakers, on another corpus."""
    data = data_folder()
    rows = at.simulation.simulate(
        folder / "design", recordings=300, device="D4", duration=1.5, seed=7,
        speech=data / "speech", loudspeakers=data / "loudspeakers",
    )  # fmt: skip
    live, table = (rows["label"] == "genuine").to_numpy(), pd.DataFrame()
    for layer in range(7):
        inputs = at.FeatureTransformer("ssl", options={"layer": layer}).transform(rows)
        for seed in range(5):
            scores = cross_val_predict(
                make_pipeline(StandardScaler(), SVC()), inputs, live, groups=rows["speaker"],
                cv=GroupKFold(5, shuffle=True, random_state=seed), method="decision_function",
            )  # fmt: skip
            table.loc[layer, f"folds {seed}"] = f"{100 * at.eer(scores[live], scores[~live]):.1f}"
    show("An SVM on each layer of ssl, simulated data, EER (%)", table)


PARTS: dict[str, Callable[[Path], None]] = {
    "features": features,
    "layers": layers,
    "channels": lambda folder: study("channels", folder),
    "latency": lambda folder: study("latency", folder),
    "streaming": streaming,
    "selection": lambda folder: study("selection", folder, **NETWORK),
    "back-ends": back_ends,
}

if __name__ == "__main__":
    warnings.simplefilter("once", at.ArrayteccWarning)
    out, *chosen = sys.argv[1:]
    corpus(Path(out))
    for part in chosen or PARTS:
        PARTS[part](Path(out))
