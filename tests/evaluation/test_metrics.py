"""Error rates against their definitions, closed forms and published figures."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm
from sklearn.metrics import det_curve

from arraytecc.errors import ArrayteccWarning, InputError
from arraytecc.evaluation.classes import class_metrics, confusion_counts
from arraytecc.evaluation.metrics import det_points, eer, hter
from arraytecc.evaluation.scores import read_scores
from arraytecc.evaluation.tandem import min_tdcf, read_verifier
from arraytecc.evaluation.threshold import best_threshold
from tests.evaluation.tables import predictions

tied_scores = st.lists(st.integers(-4, 4), min_size=1, max_size=12)
any_polarity = pytest.mark.filterwarnings("ignore:Replays score higher")


def operating_points(genuine, spoof):
    return [
        (np.mean([s >= t for s in spoof]), np.mean([g < t for g in genuine]))
        for t in [*sorted({*genuine, *spoof}), np.inf]
    ]


def crossings(segments):
    for (far0, frr0), (far1, frr1) in segments:
        if far0 > frr0 and far1 <= frr1:
            yield far0 + (far1 - far0) * (far0 - frr0) / (far0 - frr0 + frr1 - far1)


@any_polarity
@given(tied_scores, tied_scores)
def test_each_rule_matches_its_literal_definition(genuine, spoof):
    points = operating_points(genuine, spoof)
    assert eer(genuine, spoof) == pytest.approx(next(crossings(itertools.pairwise(points))))
    hull = min(crossings(itertools.combinations(points, 2)))
    assert eer(genuine, spoof, method="rocch") == pytest.approx(hull)

    kinds = [kind for _, kind in sorted([(g, 0) for g in genuine] + [(s, 1) for s in spoof])]
    steps = [
        (kinds[:n].count(0) / len(genuine), kinds[n:].count(1) / len(spoof))
        for n in range(len(kinds) + 1)
    ]
    closest = min(steps, key=lambda rates: abs(rates[0] - rates[1]))
    assert eer(genuine, spoof, method="asvspoof") == pytest.approx(np.mean(closest))


@given(tied_scores, tied_scores)
def test_no_threshold_beats_the_best_one(genuine, spoof):
    lowest = min(map(np.mean, operating_points(genuine, spoof)))
    assert hter(genuine, spoof, threshold=best_threshold(genuine, spoof)) == pytest.approx(lowest)


def test_the_threshold_separates_neighbouring_floats():
    assert best_threshold([2, 3], [0, 1]) == 1.5
    assert best_threshold([np.nextafter(1, 2)], [1.0]) > 1


def test_known_rates():
    assert eer([3, 3], [3, 3, 3]) == 0.5
    assert eer([1, 1, 0, 0], [0, 0, -1, -1]) == 0.25
    assert eer([1], [0]) == 0
    bell = norm.ppf(np.linspace(0, 1, 20_001)[1:-1])
    assert eer(bell + 2, bell) == pytest.approx(norm.cdf(-1), abs=1e-4)


def test_det_points_include_scikit_learns():
    genuine, spoof = np.random.default_rng(0).normal([[1], [0]], size=(2, 50)).round(1)
    far, frr, thresholds = det_curve([1] * 50 + [0] * 50, np.r_[genuine, spoof])
    ours = det_points(genuine, spoof).set_index("threshold").loc[thresholds]
    np.testing.assert_allclose(ours, np.c_[far, frr])


def test_reversed_scores_get_a_hint():
    with pytest.warns(ArrayteccWarning, match="polarity"):
        assert eer([0, 1], [2, 3]) == 1


@pytest.mark.parametrize(
    ("genuine", "message"),
    [
        ([], "no genuine scores"),
        ([1, np.nan], "nan at position 1"),
        ([np.inf], "finite"),
        (["high"], "numbers"),
        (np.ones((2, 2)), r"\(2, 2\)"),
    ],
)
def test_unusable_scores_are_refused(genuine, message):
    with pytest.raises(InputError, match=message):
        eer(genuine, [0])


def test_the_tandem_cost_of_a_worked_example():
    # At its threshold of 1 the verifier misses no target, and accepts half of the others.
    keys = ["target"] * 2 + ["nontarget"] * 2 + ["spoof"] * 2
    verifier = pd.DataFrame({"key": keys, "score": [2, 3, 0, 1, 0, 5]})
    c0, c2, scores = 0.095 / 2, 0.5 / 2, ([2, 3], [0, 2.5])
    assert min_tdcf(*scores, verifier=verifier, edition=2019) == pytest.approx(0.5)
    assert min_tdcf(*scores, verifier=verifier) == pytest.approx((c0 + c2 / 2) / (c0 + c2))
    with pytest.raises(InputError, match="not defined"):
        min_tdcf(*scores, verifier=verifier[:5], edition=2019)
    with pytest.raises(InputError, match="found target, nontarget"):
        min_tdcf(*scores, verifier=verifier[:4])


def test_the_organisers_three_figures(data):
    table = read_scores(data / "scores/air_ocsoftmax_LA_eval_cm_score.txt", negate=True)
    verifier = read_verifier(data / "scores/ASVspoof2019.LA.asv.eval.gi.trl.scores.txt")
    scores = [table["score"][table["label"] == label] for label in ("genuine", "replay")]
    found = [
        eer(*scores, method="asvspoof"),
        *(min_tdcf(*scores, verifier=verifier, edition=year) for year in (2019, 2021)),
    ]
    expected = [0.021779869201821823, 0.05581600618861608, 0.1150473866370189]
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)


# Therattil's thesis (2022): the matrices of Table 4.11, and Table 4.12's F1, MCC, Jaccard index
# and Hamming loss, which it cuts off without rounding.
THESIS = {
    "MFCC": ([[72, 0, 2, 1], [1, 90, 2, 0], [1, 1, 88, 3], [1, 0, 0, 92]], [96, 95, 93, 33]),
    "LFCC": ([[74, 0, 1, 0], [1, 88, 2, 2], [0, 1, 91, 1], [1, 0, 0, 92]], [97, 96, 95, 25]),
    "TECC": ([[74, 1, 0, 0], [1, 92, 0, 0], [0, 1, 92, 0], [1, 0, 0, 92]], [98, 97, 96, 19]),
}


def thesis_figures(feature):
    table = predictions(THESIS[feature][0], ["high", "medium", "low", "very-low"])
    assert (
        confusion_counts(table["truth"], table["prediction"]).to_numpy().tolist()
        == THESIS[feature][0]
    )
    return class_metrics(table["truth"], table["prediction"])


@pytest.mark.parametrize("feature", ["MFCC", "LFCC"])
def test_the_thesis_matrices_give_its_printed_figures(feature):
    figures = thesis_figures(feature)
    scales = {"f1": 100, "mcc": 100, "jaccard": 100, "hamming_loss": 1000}
    assert [int(figures[name] * scale) for name, scale in scales.items()] == THESIS[feature][1]


@pytest.mark.parametrize("feature", THESIS)
def test_the_thesis_matrices_give_the_closed_forms(feature):
    # The printed TECC row cannot serve: its loss of 0.019 needs 7 errors, and the matrix has 4.
    counts = np.array(THESIS[feature][0])
    tp, true, called, n = np.diag(counts), counts.sum(1), counts.sum(0), counts.sum()
    fp, fn = called - tp, true - tp
    tn = n - tp - fp - fn
    spread = np.sqrt((n**2 - called @ called) * (n**2 - true @ true))
    assert thesis_figures(feature) == pytest.approx(
        {
            "accuracy": tp.sum() / n,
            "f1": np.mean(2 * tp / (2 * tp + fp + fn)),
            "youden_j": np.mean(tp / (tp + fn) + tn / (tn + fp) - 1),
            "mcc": (tp.sum() * n - true @ called) / spread,
            "jaccard": np.mean(tp / (tp + fp + fn)),
            "hamming_loss": fn.sum() / n,
        }
    )
