"""Finding out, before any work, whether a study's corpus is too small for its GMMs."""

import math
from functools import cache

from arraytecc.corpora.rows import Row, manifest_rows, open_row
from arraytecc.errors import InputError, noting_faults, warn
from arraytecc.features.base import Feature
from arraytecc.features.own import OwnFeature
from arraytecc.models.classifiers.gmm import FRAMES_PER_COMPONENT, Gmm
from arraytecc.models.classifiers.registry import get_recipe
from arraytecc.studies.description import Study
from arraytecc.studies.protocol import Plan
from arraytecc.studies.steps import runs_of

_MOST_OPENED = 300  # A class of more recordings is taken to be large enough.
_AROUND_SPEECH = 1.0  # Seconds that the simulator adds to a recording, at most.


def check_frames(study: Study, plans: list[Plan], *, simulated: bool, refuse: bool) -> None:
    """Refuse or warn if a class has too few frames. A `simulated` corpus is not there yet."""
    seconds_of = cache(_seconds)
    shortages: dict[int, str] = {}  # By the count of frames.
    for run in runs_of(study, plans):
        system = study.systems[run.system]
        recipe = get_recipe(system.model, system.model_options)
        feature = run.variant.trained(system)
        if not isinstance(recipe, Gmm) or isinstance(feature, OwnFeature):
            continue
        needed = FRAMES_PER_COMPONENT * recipe.components
        longest = max(run.plan.source.corpus.simulate.duration) + _AROUND_SPEECH
        for name, rows in run.fold.train.groupby(run.plan.label):
            count = 0
            for row in manifest_rows(rows) if len(rows) <= _MOST_OPENED else ():
                count += _frames(feature, longest if simulated else seconds_of(row))
                if count >= needed:
                    break
            # Without any audio, as in a dry run on a corpus's lists, the size is not known.
            if 0 < count < needed:
                place = f"Table {run.plan.table.title!r}, system {run.system!r}"
                shortages.setdefault(count, f"{place}: {recipe.shortage(name, count, exact=False)}")
    if shortages and refuse:
        raise InputError(shortages[min(shortages)])
    if shortages:
        warn(shortages[min(shortages)])


def _seconds(row: Row) -> float:
    with noting_faults():
        return open_row(row).duration
    return 0


def _frames(feature: Feature, seconds: float) -> int:
    length = round(min(seconds, feature.duration or math.inf) * feature.analysis_rate)
    return len(feature.frame_times(length)) if length >= feature.shortest else 0
