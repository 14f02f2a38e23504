"""Draw the manual's picture of a live digit beside its replay: full_band.py DIGITS PICTURE"""

import sys

import matplotlib.pyplot as plt

import arraytecc as at

table = at.read_manifest(sys.argv[1])
pair = table[table["pair"] == table["pair"].iloc[7]].set_index("label")["path"]
figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), sharey=True, layout="constrained")
for ax, (label, title) in zip(axes, {"genuine": "live", "replay": "replayed"}.items(), strict=True):
    gram = at.teager_gram(at.read(pair[label]), analysis_rate=44100, n_subbands=110)
    at.plots.gram(gram, ax=ax, top=float(gram.max())).set_title(title)
    ax.axhline(8000, color="white", linestyle="--", linewidth=1)
figure.suptitle("The dashed line is the most that 16 kHz can show")
figure.savefig(sys.argv[2])
