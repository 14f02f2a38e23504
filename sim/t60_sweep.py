"""Find out when choosing a microphone helps, by varying one factor of a simulated room at a time.

    python sim/t60_sweep.py DIR [--speech FOLDER] [--recordings 600] [--seeds 3]

The factors are the reverberation time, the noise, the distance and the microphones' mismatch. Name
some, as in --snr-db 0 10 20, to sweep only those. Every point is a simulated corpus of 0PR, 1PR
and 2PR for each seed. Run it again to resume.
"""

import argparse
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
import xarray as xr

import arraytecc as at
from arraytecc.simulation import Room, simulate

SIZE, USUAL_T60 = (5.0, 4.0, 2.7), 0.4
FACTORS = {
    "t60": ("T60 (s)", [0.2, USUAL_T60, 0.9]),
    "snr_db": ("SNR (dB)", [0, 15]),
    "distance": ("distance (m)", [0.25, 2.5]),
    "mismatch_db": ("mismatch (dB)", [20, 40]),
}
REFERENCE = "tecc-max"


def loudest(levels: xr.DataArray) -> xr.DataArray:
    """One microphone for all subbands, which is the control for choosing in each of them."""
    return levels.sum("subband").idxmax("channel").broadcast_like(levels["subband"])


RULES: dict[str, Any] = {
    REFERENCE: REFERENCE,
    "tecc-min": "tecc-min",
    "tecc-random": "tecc-random",
    "tecc-one": at.get_feature("tecc-max", select=0),
    "tecc-loudest": at.get_feature("tecc-max", select=loudest),
    "secc": "secc",
    "ctecc-cross-max": "ctecc-cross-max",
    "mfcc-one": "mfcc",
    "mfcc-loudest": at.get_feature("mfcc", select="loudest"),
}


def scores_of(
    folder: Path, factors: dict[str, Any], seed: int, options: argparse.Namespace
) -> dict[str, pd.DataFrame]:
    """Each rule's scores on the speakers that its GMM has not heard."""
    own = dict(factors)
    corpus = simulate(
        folder / "corpus",
        recordings=options.recordings,
        rooms=[Room(SIZE, t60=own.pop("t60", USUAL_T60))],
        speech=options.speech,
        device="D4",
        environment="B",
        seed=seed,
        **own,
    )
    scores = {}
    for rule, store in at.extract(corpus, RULES, folder / "features", compact=True).items():
        saved = folder / f"{rule}.csv"
        if not saved.exists():
            model = at.train(store, components=16, seed=seed)
            at.write_scores(at.score(model, store, where="split=dev,eval"), saved)
        table = at.read_scores(saved)
        # The EER needs no threshold, so the development rows can be trials too.
        scores[rule] = table.assign(id=f"{seed}-" + table["id"], split="eval", seed=str(seed))
    return scores


def error_rates(factor: str, value: float, options: argparse.Namespace) -> pd.DataFrame:
    """Each rule's EER over all seeds, and how far it is above that of the reference."""
    point = options.out / f"{factor}-{value:g}"
    folders = [point, *(point / f"seed-{n}" for n in range(1, options.seeds))]
    runs = [scores_of(folder, {factor: value}, n, options) for n, folder in enumerate(folders)]
    pooled = {rule: pd.concat([run[rule] for run in runs], ignore_index=True) for rule in RULES}
    results = []
    for rule, scores in pooled.items():
        gaps = at.compare(scores, pooled[REFERENCE], by="replay_order")
        gaps = gaps[["replay_order", "difference", "low", "high"]]
        rates = at.evaluate(scores, by="replay_order").merge(gaps, how="left")
        by_seed = at.evaluate(scores, by="seed", n_bootstrap=0)["eer"][1:]
        whole = rates["replay_order"] == "all"
        rates.loc[whole, ["lowest_seed", "highest_seed"]] = by_seed.min(), by_seed.max()
        results.append(rates.assign(rule=rule, factor=factor, **{factor: value}))
    return pd.concat(results)


def draw(results: pd.DataFrame, path: Path) -> None:
    """A panel for each rule, with a row for each point of the sweep."""
    results = results[results["replay_order"] == "all"]
    reference = results[results["rule"] == REFERENCE]
    names = [
        f"{FACTORS[row['factor']][0]} {row[row['factor']]:g}: {100 * row['eer']:.0f}%"
        for _, row in reference.iterrows()
    ]
    size = (11, 2 + 0.5 * len(names))
    figure, axes = plt.subplots(2, 4, figsize=size, sharex=True, sharey=True, layout="constrained")
    for ax, rule in zip(axes.flat, list(RULES)[1:], strict=True):
        rows = results[results["rule"] == rule]
        clear = (rows["low"] > 0) | (rows["high"] < 0)
        colours = ["C3" if each else "0.55" for each in clear]
        ax.axvline(0, color="black", linewidth=0.8)
        ax.hlines(names, 100 * rows["low"], 100 * rows["high"], color=colours)
        ax.scatter(100 * rows["difference"], names, color=colours, s=18)
        ax.set_title(rule)
    axes[0, 0].invert_yaxis()
    figure.supylabel(f"condition, and the EER of {REFERENCE} in it")
    figure.supxlabel(f"points of EER above {REFERENCE}; to the right, {REFERENCE} is better")
    figure.suptitle("Simulated data, with paired 95% intervals; those in red exclude 0")
    figure.savefig(path)


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("out", type=Path)
    parser.add_argument("--recordings", type=int, default=600, help="for each point and seed")
    parser.add_argument("--seeds", type=int, default=3, help="how many corpora at each point")
    parser.add_argument("--speech", type=Path, help="real speech; by default it is generated")
    for factor, (label, _) in FACTORS.items():
        parser.add_argument(f"--{factor.replace('_', '-')}", type=float, nargs="+", help=label)
    options = parser.parse_args(argv)
    if (options.out / "t60-sweep.png").exists():
        parser.error(f"{options.out} holds a finished sweep; choose another folder.")
    named = {factor: values for factor in FACTORS if (values := getattr(options, factor))}
    points = named or {factor: values for factor, (_, values) in FACTORS.items()}
    table = pd.concat(
        error_rates(factor, value, options) for factor, values in points.items() for value in values
    )
    table.to_csv(options.out / "t60-sweep.csv", index=False)
    draw(table, options.out / "t60-sweep.png")


if __name__ == "__main__":
    main()
