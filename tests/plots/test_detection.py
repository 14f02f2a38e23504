"""The plots show the numbers, and users' text as it is."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.stats import norm

from arraytecc.plots.classes import confusion_matrix
from arraytecc.plots.detection import det_curve, score_histogram

AWKWARD = r"_a $\nonsense$"


@pytest.fixture
def ax():
    return Figure().subplots()


def test_normal_scores_give_a_straight_det_curve(ax):
    bell = norm.ppf(np.linspace(0, 1, 5001)[1:-1])
    _, curve, dot = det_curve(bell + 2, bell, ax=ax).lines
    shown = curve.get_xydata()[(abs(curve.get_xydata() - 30) < 29).all(axis=1)]
    np.testing.assert_allclose(ax.transScale.transform(shown).sum(axis=1), -2, atol=0.02)
    np.testing.assert_allclose(dot.get_xydata(), 100 * norm.cdf(-1), atol=0.05)


def test_a_flawless_system_and_an_awkward_label_are_both_shown(ax):
    det_curve([1, 2], [0], label=AWKWARD, ax=ax).figure.draw_without_rendering()
    assert ax.get_legend().get_texts()[0].get_text().endswith(r"nonsense\$ (no errors)")


def test_each_histogram_sums_to_its_class_and_the_threshold_is_drawn(ax):
    score_histogram([1, 1, 1], [1], threshold=0.5, ax=ax)
    assert [patch.get_data().values.sum() for patch in ax.patches] == [100, 100]
    assert ax.lines[0].get_xdata()[0] == 0.5


def test_the_confusion_matrix_has_truth_in_rows(ax):
    confusion_matrix(["a", "a", AWKWARD], ["a", AWKWARD, AWKWARD], classes=["a", AWKWARD], ax=ax)
    ax.figure.draw_without_rendering()
    assert {text.get_position(): text.get_text() for text in ax.texts} == {
        (0, 0): "1", (1, 0): "1", (0, 1): "0", (1, 1): "1",
    }  # fmt: skip
