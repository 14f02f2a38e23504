import re
from pathlib import Path

import arraytecc as at


def test_the_manuals_example_makes_a_replay_without_bass():
    manual = (Path(__file__).parents[2] / "docs" / "simulation.md").read_text(encoding="utf-8")
    names = {}
    exec(re.findall(r"```python\n(.*?)```", manual, re.DOTALL)[-1], names)
    genuine, replayed = (at.teager_gram(names[x]).mean("time") for x in ("genuine", "replayed"))
    assert replayed[1] - replayed[10] < genuine[1] - genuine[10] - 1
