import json
from pathlib import Path

import pytest

import arraytecc as at
from arraytecc.features.registry import from_settings
from tests.released.surface import surface


@pytest.mark.parametrize(
    "release", sorted(Path(__file__).parent.glob("*.json")), ids=lambda p: p.stem
)
def test_all_that_was_released_is_still_there_and_needs_no_more(release):
    released, now = json.loads(release.read_text()), surface()
    assert set(released) <= set(now)
    for name, parts in released.items():
        if name.startswith("feature "):  # Only the versions of its methods may have moved on.
            stored = from_settings(parts[0])
            assert at.get_feature(name.split()[1]).continuing(stored.options) == stored
            continue
        assert set(parts) <= set(now[name]), name
        for kind in ("POSITIONAL", "required", "argument"):
            before, after = ([p for p in each if kind in p] for each in (parts, now[name]))
            assert after[: len(before) if kind == "POSITIONAL" else None] == before, name
