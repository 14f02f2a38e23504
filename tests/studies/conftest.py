"""The small study on a corpus of noise."""

import pandas as pd
import pytest

import arraytecc as at
from tests.signals import array_noise, write
from tests.studies.small_study import STUDY


@pytest.fixture
def study(tmp_path):
    rows = []
    for index in range(48):
        replay = index % 2
        samples = array_noise(2, 4000, index) * (0.5 + 0.3 * replay)
        write(tmp_path / f"corpus/{index}.wav", samples)
        split = ("train", "train", "dev", "eval")[index // 12]
        rows.append(
            [
                f"{index}.wav",
                "replay" if replay else "genuine",
                split,
                f"room{index // 2 % 2}",
                f"s{index // 4}",
            ]
        )
    columns = ["path", "label", "split", "environment", "speaker"]
    pd.DataFrame(rows, columns=columns).to_csv(tmp_path / "corpus/manifest.csv", index=False)
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


@pytest.fixture
def launch(study, client):
    def call(extra="", out="out", **options):
        study.write_text(STUDY + extra, encoding="utf-8")
        return at.experiment(study, study.parent / out, client=client, progress=False, **options)

    return call
