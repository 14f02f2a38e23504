"""Severity as what it is: an ordered grade, which belongs to a speaker."""

import numpy as np
import pandas as pd
from natsort import natsort_keygen

from arraytecc.evaluation.scores import has_classes, is_scored
from arraytecc.evaluation.trials import UNDECIDED
from arraytecc.tables.columns import SEVERITIES

SPEAKER_COLUMNS = ("true_grade", "grade")
_STEPS = {name: step for step, name in enumerate(reversed(SEVERITIES))}


def are_grades(rows: pd.DataFrame) -> bool:
    """Whether the classes are UA-Speech's grades, or whole numbers from the column ``severity``."""
    if not has_classes(rows):
        return False
    classes = pd.Series([*rows["truth"].unique(), *_graded(rows)["prediction"].unique()], dtype=str)
    if classes.str.isdecimal().all() and not rows["truth"].equals(rows.get("severity")):
        return False  # Numbers may as well be speakers or rooms.
    return bool(_steps(classes).notna().all())


def knows_speakers(rows: pd.DataFrame) -> bool:
    """Whether every trial names its speaker."""
    return "speaker" in rows and bool((rows["speaker"] != "").all())


def grade_figures(rows: pd.DataFrame) -> dict[str, float | str]:
    """The mean error in grades, of recordings and of speakers; a lone speaker's grades too."""
    graded = _graded(rows)
    figures = {"grade_error": (_steps(graded["prediction"]) - _steps(graded["truth"])).abs().mean()}
    if knows_speakers(rows) and len(speakers := speaker_grades(rows)):
        figures["speaker_grade_error"] = speakers["error"].mean()
        if len(speakers) == rows["speaker"].nunique() == 1:
            figures |= speakers[list(SPEAKER_COLUMNS)].iloc[0].to_dict()
    return figures


def speaker_grades(rows: pd.DataFrame) -> pd.DataFrame:
    """Each speaker's grade: the median of their recordings' grades, or the higher of two.

    A speaker whose true grade changes, as between visits, has a row for each.
    """
    found = []
    for (speaker, truth), own in _graded(rows).groupby(["speaker", "truth"]):
        ordered = own["prediction"].sort_values(key=_steps)
        grade = ordered.iloc[len(ordered) // 2]
        error = abs(_step(grade) - _step(truth))
        found.append((speaker, truth, grade, error, len(own), int((ordered == grade).sum())))
    columns = ["speaker", *SPEAKER_COLUMNS, "error", "n_trials", "n_agreeing"]
    return pd.DataFrame(found, columns=columns).sort_values("speaker", key=natsort_keygen())


def _graded(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[is_scored(rows) & (rows["prediction"] != UNDECIDED)]


def _step(grade: str) -> float:
    if grade.isdecimal():
        return int(grade)
    return _STEPS.get(grade.lower().replace(" ", "-").replace("_", "-"), np.nan)


def _steps(grades: pd.Series) -> pd.Series:
    return grades.map(_step).astype(float)
