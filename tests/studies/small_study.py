"""A small study, and ways to change its corpus."""

import pandas as pd

STUDY = """
title = "Mine"

[corpora.main]
path = "corpus"

[systems.one]
feature = "tecc-max"
feature_options = { n_subbands = 8 }
model_options = { components = 2 }

[systems.two]
feature = "mfcc"
model = "svm"

[fusions]
both = { of = ["one", "two"] }

[[tables]]
title = "Main"
metrics = ["eer", "hter"]
figures = []
"""


def step_files(out):
    return {
        p: p.stat().st_mtime_ns
        for d in ("features/*/*.nc", "models/*", "scores/*")
        for p in out.glob(d)
    }


def edit_manifest(study, change):
    path = study.parent / "corpus/manifest.csv"
    change(pd.read_csv(path)).to_csv(path, index=False)


def mislabel(study, rows):
    """The classes are so far apart that every figure would otherwise be 0, right or wrong."""
    flip = {"genuine": "replay", "replay": "genuine"}
    edit_manifest(
        study, lambda t: t.assign(label=t["label"].mask(t.index.isin(rows), t["label"].map(flip)))
    )
