import json

import numpy as np
import pandas as pd
import pytest

import arraytecc as at
from arraytecc.auditing.cues import ADVICE, Winners, find_cues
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
    facts = pd.DataFrame(0, rows.index, list(ADVICE)).drop(columns="selection")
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


@pytest.mark.slow
def test_it_stays_quiet_on_a_simulated_corpus(tmp_path, client):
    table = at.simulation.simulate(tmp_path, recordings=120, device="D4", duration=1, client=client)
    # In a large corpus, few enough values of the source's directivity recur for it to be judged.
    assert suspects(table.assign(directivity_depth=table["label"])) == set()


@pytest.mark.parametrize(("name", "cue"), [("digits", "level"), ("asvspoof2017", "offset")])
def test_the_real_sets_known_shortcuts(data, name, cue):
    assert cue in suspects(data / "real" / name)


def test_the_winning_channel_is_a_cue_within_each_array(tmp_path, client):
    table = corpus(tmp_path / "in", lambda x: x)
    for n, path in enumerate(table["path"]):
        write(path, array_noise(1, 4000, n) * np.roll([[0.5], [0.25]], n % 2))
    store = at.extract(table, "tecc-max", tmp_path / "s", client=client, progress=False)
    for source in (table, store):
        found = at.audit(source, n_bootstrap=0).set_index("cue")
        assert (found["eer"]["selection"], found["suspect"].sum()) == (0, 1)
    # Where the device alone gives the class away, the selection is not blamed as well.
    assert suspects(table.assign(device=["x", "y"] * 20)) == {"device"}
    assert "manifest_selection" in suspects(table.assign(selection=["x", "y"] * 20))
    assert "selection" not in set(at.audit(table.assign(channel_selector=0))["cue"])


def test_winners_that_are_drawn_by_chance_are_no_cue():
    rng, rows = np.random.default_rng(0), pd.DataFrame({"label": ["genuine", "replay"] * 60})
    cues = []
    for _ in range(20):
        # As in real recordings, one microphone wins most of the subbands.
        chosen = np.where(rng.random((120, 40)) < 0.7, rng.integers(4, size=(120, 1)), 0)
        facts = pd.DataFrame({"selection": [Winners("", each) for each in chosen]})
        cues += find_cues(rows, facts, "label")
    assert np.mean([cue.eer for cue in cues]) > 0.45
    assert not any(cue.suspect for cue in cues)


def test_real_talkers_and_loudspeakers_stood_in_different_places(data):
    found = at.audit(data / "replay", n_bootstrap=0).set_index("cue").loc["selection"]
    assert found["suspect"]
    assert found["eer"] < 0.05
