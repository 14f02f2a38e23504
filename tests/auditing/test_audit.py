import json

import numpy as np
import pandas as pd
import pytest

import arraytecc as at
from arraytecc.auditing.cues import ADVICE, find_cues
from tests.signals import array_noise, write

SHORTCUTS = {
    "level": lambda x: x / 4,
    "leading_silence": lambda x: np.pad(x, [(0, 0), (16000, 0)]),
    "offset": lambda x: x + 0.05,
    "clipping": lambda x: x.clip(-0.2, 0.2),
    "n_channels": lambda x: x[:1],
}


def corpus(folder, change=lambda x: x):
    rows = []
    for n in range(40):
        samples = array_noise(2, 4000 + 100 * (n // 2), n)
        rows.append(
            (
                write(folder / f"{n}.wav", change(samples) if n % 2 else samples),
                ("live", "replay")[n % 2],
            )
        )
    return pd.DataFrame(rows, columns=["path", "label"])


def suspects(table, **options):
    found = at.audit(table, n_bootstrap=50, **options)
    return set(found["cue"][found["suspect"]])


@pytest.mark.parametrize("cue", SHORTCUTS)
def test_a_planted_shortcut_is_found(tmp_path, cue):
    assert cue in suspects(corpus(tmp_path, SHORTCUTS[cue]))


def test_columns_speakers_and_copies(tmp_path, client):
    table = corpus(tmp_path)
    assert suspects(table, client=client) == set()
    write(table["path"][39], at.read(table["path"][1]).values / 2)
    table = table.assign(
        device=["x", "y"] * 20, speaker=[*"aabb"] * 10, split=["train"] * 30 + ["eval"] * 10
    )
    assert suspects(table) == {"device", "shared_speakers", "duplicate_audio"}


def test_a_column_of_many_values_is_judged_on_held_out_rows():
    rng, labels = np.random.default_rng(0), np.resize(["genuine", "replay"], 240)
    columns = {f"random{n}": rng.integers(60, size=240) for n in range(10)}
    rows = pd.DataFrame({"label": labels, "telling": np.arange(240) % 20, **columns}).astype(str)
    facts = pd.DataFrame(0, rows.index, list(ADVICE))
    eers = {cue.name: cue.eer for cue in find_cues(rows, facts, "label")}
    assert (eers["telling"], eers["codec"]) == (0, 0.5)
    assert np.mean([eers[name] for name in columns]) == pytest.approx(0.5, abs=0.03)


def test_train_warns_unasked_and_a_store_needs_no_audio(tmp_path, client, run):
    store = at.extract(
        corpus(tmp_path / "in", SHORTCUTS["level"]), "mfcc", tmp_path / "s", client=client
    )
    for path in tmp_path.glob("in/*"):
        path.unlink()
    with pytest.warns(at.ArrayteccWarning, match="also differ in level"):
        at.train(store, model="svm")
    level = json.loads(run("audit", store.path, "--json", "--plot", tmp_path / "a.png").out)[
        "results"
    ][0]
    assert (level["cue"], level["eer"], level["suspect"]) == ("level", 0, True)
    assert "level: Bring both classes" in run("audit", store.path).out


def test_it_stays_quiet_on_a_simulated_corpus(tmp_path, client):
    table = at.simulation.simulate(tmp_path, recordings=120, device="D4", duration=1, client=client)
    # In a large corpus, few enough values of the source's directivity recur for it to be judged.
    assert suspects(table.assign(directivity_depth=table["label"])) == set()


@pytest.mark.parametrize(("name", "cue"), [("digits", "level"), ("asvspoof2017", "offset")])
def test_the_real_sets_known_shortcuts(data, name, cue):
    assert cue in suspects(data / "real" / name)
