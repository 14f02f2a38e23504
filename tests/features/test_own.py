import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import arraytecc as at
from tests.batch.corpus import make_corpus
from tests.signals import recording


@pytest.fixture(autouse=True)
def _own_registry(monkeypatch):
    monkeypatch.setattr("arraytecc.features.own.REGISTERED", {})


def test_own_rules_and_ready_choices_equal_the_built_in_ones():
    x = recording().sel(channel=[0, 2, 3])
    assert_array_equal(at.tecc(x, select=lambda e: e.idxmin("channel")), at.tecc(x, select="min"))
    assert_array_equal(at.secc(x, select=lambda _: 3), at.secc(x, select=3))
    pairs = at.select_channels(x, select="cross-min")
    wanted = at.ctecc(x, select="cross-min")
    assert_array_equal(at.ctecc(x, selection=pairs), wanted)
    assert_array_equal(
        at.ctecc(x, select=lambda _: (pairs.selected, pairs.partner), n_subbands=40), wanted
    )
    assert_array_equal(at.teager_gram(x, selection=pairs).partner, pairs.partner)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (lambda e: 1 / 0, "ZeroDivision"),
        (lambda e: [0, 1, 2], "each of 40"),
        (lambda e: 9, "no channel 9"),
    ],
)
def test_a_faulty_rule(rule, message):
    with pytest.raises(at.InputError, match=message):
        at.tecc(recording(), select=rule)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: 1 / 0, "ZeroDivision"),
        (lambda x: x.values[0], "shaped"),
        (lambda x: x.values.T, "last axis"),
    ],
)
def test_a_faulty_feature_fails_before_any_store(function, message, tmp_path, client):
    at.register_feature("mine", function)
    with pytest.raises(at.InputError, match=message):
        at.extract(make_corpus(tmp_path / "in"), "mine", tmp_path / "out", client=client)
    assert not (tmp_path / "out").exists()


def test_a_scripts_feature_runs_on_workers_and_files_keep_only_its_name(tmp_path):
    table = make_corpus(tmp_path / "in")
    at.write_manifest(
        table.assign(label=np.resize(["genuine", "replay"], len(table))), tmp_path / "m.csv"
    )
    (tmp_path / "script.py").write_text(
        "import arraytecc as at\n"
        "def low(x): return at.teager_gram(x, n_subbands=3).values\n"
        "at.register_feature('low', low, version=7)\n"
        "store = at.extract('m.csv', 'low', 'out', workers=1)\n"
        "at.train(store, 'm.model', model='svm')\n"
        "print(at.score('m.model', 'm.csv')['score'].count())\n"
    )
    assert subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path) == b"%d\n" % len(
        table
    )
    with pytest.raises(at.InputError, match=r"register_feature\('low', function, version='7'\)"):
        at.load_model(tmp_path / "m.model")
    at.register_feature("low", lambda x: x, version=8)
    with pytest.raises(at.InputError, match="Version 7"):
        at.load_model(tmp_path / "m.model").score(recording())


def test_an_installed_package_offers_a_feature(tmp_path, monkeypatch, run):
    from arraytecc.features.own import offered

    (tmp_path / "plug.py").write_text("def first(x): return x[:1, ::160]\n")
    (tmp_path / "plug-1.dist-info").mkdir()
    (tmp_path / "plug-1.dist-info/METADATA").write_text("Name: plug\nVersion: 1\n")
    (tmp_path / "plug-1.dist-info/entry_points.txt").write_text(
        "[arraytecc.features]\nfirst = plug:first\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("arraytecc.features.own.offered", offered.__wrapped__)
    assert "first" in run("features").out
    xr.testing.assert_allclose(at.get_feature("first")(recording()).time, recording().time[::160])
