"""Sweep one room's reverberation time, and plot each selection rule's error against it.

    python sim/t60_sweep.py DIR [--recordings 600] [--speech FOLDER]

Every point is a simulated corpus of 0PR, 1PR and 2PR. Run it again to resume.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import arraytecc as at
from arraytecc.simulation import Room, simulate

SIZE = (5.0, 4.0, 2.7)
# ctecc-mes is left out: it never takes a pair, so it equals tecc-max.
RULES = ["tecc-max", "tecc-min", "tecc-random", "ctecc-mies", "ctecc-cross-max", "ctecc-cross-min"]


def error_rates(folder: Path, t60: float, options: argparse.Namespace) -> pd.DataFrame:
    corpus = simulate(
        folder / "corpus",
        recordings=options.recordings,
        rooms=[Room(SIZE, t60=t60)],
        speech=options.speech,
        device="D4",
        environment="B",
    )
    results = []
    for rule, store in at.extract(corpus, RULES, folder / "features", compact=True).items():
        scores = at.score(at.train(store, components=16), store, where="split=eval")
        results.append(at.evaluate(scores, by="replay_order").assign(rule=rule, t60=t60))
    return pd.concat(results)


def draw(results: pd.DataFrame, path: Path) -> None:
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), sharey=True, layout="constrained")
    for ax, order in zip(axes, ("1PR", "2PR"), strict=True):
        for number, rule in enumerate(RULES):
            rows = results[(results["replay_order"] == order) & (results["rule"] == rule)]
            t60 = rows["t60"] + (number - len(RULES) / 2) * 0.008  # So that the bars stand apart.
            (line,) = ax.plot(t60, 100 * rows["eer"], marker="o", label=rule)
            low, high = 100 * rows["eer_low"], 100 * rows["eer_high"]
            ax.vlines(t60, low, high, color=line.get_color(), alpha=0.4)
        ax.set(title=f"0PR against {order}", xlabel="T60 (s)")
    axes[0].set(ylabel="equal error rate (%)", ylim=(0, None))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center")
    figure.suptitle("Simulated data, with 95% intervals")
    figure.savefig(path)


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("out", type=Path)
    parser.add_argument("--recordings", type=int, default=600, help="at each T60")
    parser.add_argument("--t60", type=float, nargs="+", default=[0.2, 0.4, 0.6, 0.9])
    parser.add_argument("--speech", type=Path, help="real speech; by default it is generated")
    options = parser.parse_args(argv)
    if (options.out / "t60-sweep.png").exists():
        parser.error(f"{options.out} holds a finished sweep; choose another folder.")
    table = pd.concat(error_rates(options.out / f"t60-{t:g}", t, options) for t in options.t60)
    table.to_csv(options.out / "t60-sweep.csv", index=False)
    draw(table, options.out / "t60-sweep.png")


if __name__ == "__main__":
    main()
