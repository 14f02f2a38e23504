"""Every docstring example, and every Python block of the README and the manual."""

import doctest
import importlib
import re
import shutil
from contextlib import nullcontext
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import arraytecc as at
from tests.signals import talker, write

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::arraytecc.ArrayteccWarning")]
ROOT = Path(__file__).parent.parent
MODULES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in sorted(ROOT.glob("arraytecc/**/*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [
    str(path.relative_to(ROOT))
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    if BLOCK.search(path.read_text(encoding="utf-8"))
]


@pytest.fixture(scope="module")
def files(client, tmp_path_factory):
    folder, job = tmp_path_factory.mktemp("files"), {"client": client, "progress": False}
    write(folder / "command.wav", talker(0, 3.5, 4, 44100), 44100)
    for n in range(6):
        write(folder / f"live/{n}.wav", talker(n, 0.7))
    at.simulation.simulate(folder / "corpus", recordings=40, device="D2", duration=2.2, **job)
    store = at.extract(folder / "corpus", "tecc-max", folder / "features", **job)
    model = at.train(store, folder / "replay.model", components=4, progress=False)
    at.write_scores(at.score(model, store, where="split!=train"), folder / "scores.csv")
    return folder


@pytest.fixture
def names(files, client, tmp_path, monkeypatch):
    """Enter a copy of the files, and give the names that examples take for granted."""
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "work"))
    monkeypatch.setattr("arraytecc.batch.cluster._local_client", lambda _: nullcontext(client))
    monkeypatch.setattr("arraytecc.detection.adapting._N_SIMULATED", 12)
    monkeypatch.setattr("arraytecc.features.own.REGISTERED", {})
    plt.switch_backend("agg")
    x = at.read("command.wav")
    blocks = np.array_split(x.values, 40, axis=1)
    yield {
        "at": at,
        "np": np,
        "x": x,
        "store": at.open_features("features"),
        "microphone": blocks,
        "client": client,
    }
    plt.close("all")


@pytest.mark.parametrize("name", MODULES)
def test_docstrings(name, names):
    module = importlib.import_module(name)
    public = {key: getattr(part, key) for part in (at, at.simulation) for key in part.__all__}
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    for example in doctest.DocTestFinder().find(module, globs=public | vars(module) | names):
        assert "SKIP" not in (example.docstring or "")
        runner.run(example)
    assert (runner.tries > 0, runner.failures) == (True, 0)


@pytest.mark.parametrize("page", PAGES)
def test_pages(page, names):
    known = {} if page == "README.md" or "guides" in page or "tutorial" in page else names
    for block in BLOCK.findall((ROOT / page).read_text(encoding="utf-8")):
        exec(compile(block, page, "exec"), known)


@pytest.mark.parametrize("take", ["respeaker/a180e19_3_1b845200.wav", "kinect.wav", "an101/*.wav"])
def test_the_guide_to_subbands_on_real_recordings(take, data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    x = at.read(data / "array" / take).sel(time=slice(0, 2))
    write(tmp_path / "command.wav", x.values, x.attrs["sample_rate"])
    table = at.read_manifest(data / "replay")
    at.write_manifest(table.assign(split=["train", "eval"] * 60), tmp_path / "corpus/manifest.csv")
    blocks, known = BLOCK.findall((ROOT / "docs/guides/subbands.md").read_text("utf-8")), {}
    for block in blocks if take.startswith("respeaker") else blocks[:-2]:
        exec(block, known)
    plt.close("all")
    assert np.allclose(
        at.cepstrum(known["grams"].sel(channel=known["chosen"])), at.tecc(x), atol=1e-3
    )
