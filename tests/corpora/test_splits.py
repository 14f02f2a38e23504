"""No speaker is ever on both sides of a split."""

import pandas as pd
import pytest

from arraytecc.corpora.manifest import read_manifest
from arraytecc.corpora.splits import speaker_folds
from arraytecc.errors import ArrayteccWarning, InputError


def corpus(**columns):
    table = pd.DataFrame(columns)
    return table.assign(path=[f"/audio/{row}.wav" for row in range(len(table))])


def dev_speakers(table, seed):
    split = read_manifest(table, dev_fraction=0.2, seed=seed)
    dev = set(split["speaker"][split["split"] == "dev"])
    assert not dev & set(split["speaker"][split["split"] != "dev"])
    return frozenset(dev)


def test_the_dev_split_follows_the_seed_and_not_the_row_order():
    table = corpus(speaker=[n // 2 for n in range(40)], label=["genuine", "replay"] * 20)
    assert len(dev_speakers(table, 0)) == 4
    assert dev_speakers(table, 0) == dev_speakers(table[::-1], 0) != dev_speakers(table, 1)


@pytest.mark.parametrize("seed", range(3))
def test_dev_gets_both_classes_when_few_speakers_have_replays(seed):
    table = corpus(speaker=range(20), label=["replay"] * 2 + ["genuine"] * 18)
    assert len(dev_speakers(table, seed) & {"0", "1"}) == 1


def test_remasc_gives_a_tenth_of_every_device_and_class(data):
    table = read_manifest(data / "protocols/remasc", dev_fraction=0.1)
    counts = table.groupby(["device", "label", "split"]).size().unstack()
    assert (counts["dev"] / (counts["dev"] + counts["train"])).between(0.07, 0.13).all()
    assert table.groupby("speaker")["split"].nunique().max() == 1


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"speaker": ["a", ""]}, "none for /audio/1"),
        ({"speaker": ["a", "b"], "split": ["train", "dev"]}, "already has a dev split"),
        ({"speaker": ["a", "b"], "split": "eval"}, "needs split=train"),
    ],
)
def test_a_dev_split_that_cannot_be_made_is_refused(columns, message):
    with pytest.raises(InputError, match=message):
        read_manifest(corpus(**columns), dev_fraction=0.5)


def test_folds_spread_every_severity():
    severity = ["high"] * 4 + ["medium"] * 3 + ["low"] * 3 + ["very-low"] * 5
    table = read_manifest(corpus(speaker=[*range(15)] * 2, severity=severity * 2))
    folds = speaker_folds(table, n_folds=3, label="severity", seed=1)
    assert folds.groupby("speaker")["fold"].nunique().max() == 1
    assert folds.groupby("fold")["speaker"].nunique().to_dict() == {"1": 5, "2": 5, "3": 5}
    assert (folds.groupby("fold")["severity"].nunique() == 4).all()
    assert folds.equals(speaker_folds(table, n_folds=3, seed=1))
    assert not folds.equals(speaker_folds(table, n_folds=3, seed=2))
    with pytest.raises(InputError, match=r"15 speakers.*from 2 to 15"):
        speaker_folds(table, n_folds=16)


def test_a_class_of_one_speaker_is_pointed_out():
    table = read_manifest(corpus(speaker=[1, 2, 3], severity=["high", "low", "low"]))
    with pytest.warns(ArrayteccWarning, match="severity=high is in one fold"):
        speaker_folds(table, n_folds=2)
