"""The package as a whole: its imports, its public names, its examples and its docs."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest
import typer

import arraytecc as at
from arraytecc.cli import app

ROOT = Path(__file__).parent.parent
PUBLIC = {
    f"{prefix}{name}": getattr(module, name)
    for prefix, module in (("", at), ("plots.", at.plots), ("simulation.", at.simulation))
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
}


def python(*arguments):
    return subprocess.check_output([sys.executable, *arguments], text=True)


def loaded_by(code):
    return set(python("-c", f"{code}\nimport sys; print(*sys.modules)").split())


@pytest.mark.slow
def test_features_load_no_heavy_library():
    code = (
        "import arraytecc as at, numpy; at.tecc(at.from_array(numpy.ones(999), sample_rate=16000))"
    )
    assert not loaded_by(code) & {
        "distributed",
        "matplotlib",
        "pyroomacoustics",
        "sklearn",
        "torch",
    }
    assert not loaded_by("import arraytecc.cli") & {"numpy", "pandas"}
    assert "pandas" not in loaded_by(
        "import arraytecc.features.inspection, arraytecc.features.registry"
    )


def test_an_option_has_one_spelling_in_python_and_in_commands():
    functions = {"manifest": at.read_manifest, "simulate": at.simulation.simulate}
    in_python = {
        name
        for item in (*filter(inspect.isfunction, PUBLIC.values()), at.Listener)
        for name in inspect.signature(item).parameters
    }
    only_commands = {
        "set", "quiet", "plot", "json", "each", "channels", "components", "folds", "microphones",
        "missing", "rate", "save", "forget", "older_than", "ignore",
    }  # fmt: skip
    for name, command in typer.main.get_command(app).commands.items():
        options = {
            p.opts[0].removeprefix("--").replace("-", "_")
            for p in command.params
            if p.opts[0].startswith("--")
        }
        assert options - only_commands <= in_python, name
        function = functions.get(name, getattr(at, name, None))
        if name in ("train", "experiment", "simulate", "adapt", "export"):
            assert options - only_commands <= set(inspect.signature(function).parameters), name


def test_everything_public_has_a_docstring_and_every_command_a_line():
    reference = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    assert all(inspect.getdoc(item) for item in PUBLIC.values())
    assert all(
        re.search(f"`{name}[ `]", reference) for name in typer.main.get_command(app).commands
    )


def test_help_names_every_parameter():
    described = dict(PUBLIC)
    for name, kind in (pair for pair in PUBLIC.items() if inspect.isclass(pair[1])):
        methods = (each for each in vars(kind) if inspect.isroutine(getattr(kind, each, None)))
        described |= {f"{name}.{each}": getattr(kind, each) for each in methods if each[0] != "_"}
    unnamed = []
    for name, item in described.items():
        if inspect.isclass(item) and issubclass(item, Exception):
            continue
        prose = inspect.getdoc(item).partition(">>>")[0]
        for parameter in set(inspect.signature(item).parameters) - {"self"}:
            mention = rf"`{parameter}[`=]|^\**(\w+, )*{parameter}(, \w+)*( :.*)?$"
            if parameter[0] != "_" and not re.search(mention, prose, re.MULTILINE):
                unnamed.append(f"{name}({parameter})")
    assert not unnamed


@pytest.mark.parametrize(
    "page", ["README.md", *(str(p.relative_to(ROOT)) for p in ROOT.glob("docs/**/*.md"))]
)
def test_pages_name_only_what_exists(page):
    text = (ROOT / page).read_text(encoding="utf-8")
    assert set(re.findall(r"\bat\.([a-zA-Z_]+)\(", text)) <= set(at.__all__)
    for target in re.findall(r"\]\(([^)#:]+)[)#]", text):
        assert ((ROOT / page).parent / target).exists(), target


@pytest.mark.slow
def test_the_first_example(tmp_path):
    output = python(ROOT / "examples/first_features.py", tmp_path / "picture.png")
    assert "{'channel': 7, 'subband': 40, 'time': 36800}" in output
    assert "{'coefficient': 120, 'time': 229}" in output
    assert (tmp_path / "picture.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_examples_on_a_corpus(tmp_path):
    output = python(ROOT / "examples/detect_replay.py", tmp_path)
    assert "simulated" in output
    eer, _, highest = map(float, output.split()[-3:])
    assert (eer < 0.3, highest < 0.5) == (True, True)
    paper = python(ROOT / "examples/new_rule.py", tmp_path, tmp_path / "corpus")
    assert re.match(r"EER of the new rule [\d.]+%, and of max [\d.]+%\nThe difference", paper)
    recording = min(tmp_path.glob("corpus/eval/*.wav"))
    lines = python(
        ROOT / "examples/live_stream.py", tmp_path / "replay.model", recording
    ).splitlines()
    streaming, offline = (float(line.split()[1]) for line in lines[-2:])
    assert lines[0] == "delay 30.6 ms"
    assert streaming == pytest.approx(offline, abs=2)


@pytest.mark.slow
def test_compiled_code_survives_a_damaged_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    code = (
        "import numpy; from arraytecc.dsp.cepstrum import append_deltas; "
        "print(append_deltas(numpy.array([[0.0, 2.0]]), 1, 1)[1])"
    )
    assert python("-c", code) == "[1. 1.]\n"
    (machine_code,) = tmp_path.rglob("*.nbc")
    machine_code.write_bytes(b"torn")
    assert python("-c", code) == "[1. 1.]\n"
