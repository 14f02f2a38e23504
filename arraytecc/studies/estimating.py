"""What a study will do, and the disk space that it needs."""

from pathlib import Path

import numpy as np
import pandas as pd

from arraytecc.dsp.signal import SAMPLE_RATE
from arraytecc.features.registry import describe
from arraytecc.models.classifiers.gmm import Gmm
from arraytecc.models.classifiers.registry import get_recipe
from arraytecc.studies.description import Study, System
from arraytecc.studies.protocol import Plan
from arraytecc.studies.sources import probe
from arraytecc.studies.stand_ins import Simulation
from arraytecc.studies.steps import needed_features, store_path

_USUAL_SECONDS = 4.0  # Where no recording can be read.
_OTHER_MODEL_BYTES = 2e6


def estimate(
    study: Study, plans: list[Plan], simulations: dict[str, Simulation], out: Path
) -> pd.DataFrame:
    """One row for each step, with the recordings that it takes and the megabytes that it adds."""
    sources = {source.name: source for plan in plans for source in (plan.source, plan.tested)}
    rows, seconds = [], {}
    for name, source in sources.items():
        if simulation := simulations.get(name):
            seconds[name] = float(np.mean(simulation.corpus.simulate.duration))
            size = len(source.table) * seconds[name] * simulation.bytes_per_second
            rows.append(("simulate", name, len(source.table), _still_needed(size, source.origin)))
        else:
            seconds[name] = (probe(source.table) or (0, _USUAL_SECONDS))[1]

    for (name, feature), ids in needed_features(study, plans).items():
        length = round(min(seconds[name], feature.duration or np.inf) * SAMPLE_RATE)
        n_frames = len(feature.frame_times(max(length, feature.shortest)))
        per_frame = len(feature.axis.values) * np.dtype(feature.dtype).itemsize + 8
        path = store_path(out, name, sources[name].origin, feature)
        size = _still_needed(len(ids) * n_frames * per_frame, path)
        rows.append(("extract", f"{describe(feature)} of {name}", len(ids), size))

    for plan in plans:
        for name in plan.table.systems:
            models = {(id(fold), variant.n_channels): fold for fold, variant in plan.runs}
            system = study.systems.get(name)
            size = len(models) * _model_bytes(system) if system else 0
            count = sum(len(fold.train) for fold in models.values()) if system else 0
            what = f"{name}{f' × {len(models)}' * (len(models) > 1)}, for {plan.table.title}"
            rows.append(("train, score" if system else "fuse", what, count, size))
    table = pd.DataFrame(rows, columns=["step", "what", "recordings", "megabytes"])
    return table.assign(megabytes=table["megabytes"] / 1e6)


def _still_needed(size: float, folder: str | Path) -> float:
    return max(0, size - sum(path.stat().st_size for path in Path(folder).rglob("*.*")))


def _model_bytes(system: System) -> float:
    recipe = get_recipe(system.model, system.model_options)
    if isinstance(recipe, Gmm):  # Two classes' means and variances, in float64.
        return 2 * 2 * 8 * recipe.components * len(system.settings().axis.values)
    return _OTHER_MODEL_BYTES
