import subprocess
import sys
import zlib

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
    monkeypatch.setattr("arraytecc.features.own._RECEIVED", {})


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


@pytest.mark.slow
def test_a_scripts_feature_runs_on_workers_and_files_keep_only_its_name(tmp_path):
    table = make_corpus(tmp_path / "in")
    at.write_manifest(
        table.assign(label=np.resize(["genuine", "replay"], len(table))), tmp_path / "m.csv"
    )
    (tmp_path / "study.toml").write_text(
        "title = 'T'\n[systems.low]\nmodel_options.components = 1\n"
        "[[tables]]\ntitle = 'A'\nfolds = 2\nfigures = []\n"
    )
    (tmp_path / "script.py").write_text(
        "import arraytecc as at\n"
        "def low(x): return at.teager_gram(x, n_subbands=3).values\n"
        "at.register_feature('low', low, version=7)\n"
        "done = at.experiment('study.toml', 'study', corpus='m.csv', workers=1)\n"
        "assert done.results['value'].notna().all() and done.failures.empty\n"
        "store = at.extract('m.csv', 'low', 'out', workers=1)\n"
        "at.train(store, 'm.model', model='svm')\n"
        "print(at.score('m.model', 'm.csv')['score'].count())\n"
    )
    assert subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path) == b"%d\n" % len(
        table
    )
    # The frames are there, so only computing needs the function.
    store = at.open_features(tmp_path / "out")
    assert len(at.export(store, tmp_path / "npz", format="npz")) == len(table)
    assert at.score(tmp_path / "m.model", store)["score"].count() == len(table)
    with pytest.raises(at.InputError, match=r"register_feature\('low', function, version='7'\)"):
        at.score(tmp_path / "m.model", table)
    at.register_feature("low", lambda x: x, version=8)
    with pytest.raises(at.InputError, match="Version 7"):
        at.load_model(tmp_path / "m.model").score(recording())


RULES = {
    "a global": "def rule(e): return VALUE",
    "a closure's array": "rule = (lambda a: lambda e: a[500])(VALUE * (np.arange(2000) == 500))",
    "a helper's global": "def helper(): return VALUE\ndef rule(e): return helper()",
    "nested code": "exec(f'def rule(e): return [{VALUE} for _ in e.subband]')",
    "a keyword's default": "def rule(e, *, a=VALUE): return a",
    "a partial": "rule = functools.partial(lambda e, a: a, a=VALUE)",
    "a method": "class C:\n def __call__(self, e): return VALUE\nrule = C()",
    "a module's value": "own = types.ModuleType('own'); own.__file__ = 'own.py'; own.a = VALUE\n"
    "def rule(e): return own.a",
}


@pytest.mark.parametrize("difference", RULES)
def test_rules_that_differ_get_different_settings_and_equal_ones_do_not(difference):
    def settings(value):
        names = {"__name__": "__main__", "VALUE": value}
        exec(f"import functools, types, numpy as np\n{RULES[difference]}", names)
        return at.get_feature("tecc-max", select=names["rule"]).settings

    assert settings(0) == settings(0) != settings(1)


def test_a_store_refuses_a_rule_whose_global_has_changed(tmp_path, client):
    table, names = make_corpus(tmp_path / "in"), {"__name__": "__main__", "VALUE": 0}
    exec(RULES["a global"], names)
    feature = at.get_feature("tecc-max", select=names["rule"])
    at.extract(table[:2], feature, tmp_path / "out", client=client)
    at.extract(table[:3], feature, tmp_path / "out", client=client)
    names["VALUE"] = 1
    for again in (feature, at.get_feature("tecc-max", select=names["rule"])):
        with pytest.raises(at.InputError, match=r"other settings|has changed"):
            at.extract(table, again, tmp_path / "out", client=client)
    assert len(at.open_features(tmp_path / "out")) == 3


def test_a_rule_is_found_under_the_name_that_0_2_0_stored():
    def rule(levels):
        return int(np.sum(weights))

    weights, code = np.array([2]), rule.__code__
    checksum = zlib.crc32(repr((code.co_code, code.co_names, [])).encode())
    at.get_feature("tecc-max", select=rule)
    stored = at.get_feature("tecc-max", select=f"own:rule#{checksum:08x}")
    assert_array_equal(stored(recording()), at.tecc(recording(), select=2))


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
