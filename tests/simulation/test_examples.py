import doctest
import inspect
import re
from pathlib import Path

import pytest

import arraytecc as at
from arraytecc import simulation


@pytest.mark.parametrize("name", sorted(set(simulation.__all__) - {"simulate"}))
def test_docstring_examples(name):
    part = getattr(simulation, name)
    names = vars(inspect.getmodule(part)) | vars(simulation)
    results = [
        doctest.DocTestRunner().run(t) for t in doctest.DocTestFinder().find(part, globs=names)
    ]
    assert any(result.attempted for result in results)
    assert not any(result.failed for result in results)


def test_the_manuals_example_makes_a_replay_without_bass():
    manual = (Path(__file__).parents[2] / "docs" / "simulation.md").read_text(encoding="utf-8")
    names = {}
    exec(re.search(r"```python\n(.*?)```", manual, re.DOTALL)[1], names)
    genuine, replayed = (at.teager_gram(names[x]).mean("time") for x in ("genuine", "replayed"))
    assert replayed[1] - replayed[10] < genuine[1] - genuine[10] - 1
