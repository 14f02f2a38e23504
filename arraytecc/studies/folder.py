"""A study's folder: the record of its settings, and what may be written there."""

import json
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

from arraytecc.errors import some
from arraytecc.features.teager.pipeline import TeagerGram
from arraytecc.files import check_space, check_version, refuse_foreign_folder, write_text
from arraytecc.models.classifiers.registry import get_recipe
from arraytecc.models.model import load_model
from arraytecc.studies.description import Study
from arraytecc.studies.report import REPORT, RESULTS, table_stem
from arraytecc.studies.sources import Source
from arraytecc.studies.stand_ins import Simulation
from arraytecc.studies.steps import rows_digest
from arraytecc.studies.upgrading import upgraded

FORMAT_VERSION = 3
_SETTINGS = "experiment.json"


def settings_of(
    study: Study,
    sources: dict[str, Source],
    simulations: dict[str, Simulation],
    seeds: list[int],
    versions: dict[str, int],
) -> dict[str, Any]:
    """All that decides the results."""
    corpora = {}
    for name, source in sources.items():
        corpora[name] = asdict(source.corpus)
        if own := simulations.get(name):
            used = {k: v for k, v in corpora[name]["simulate"].items() if v is not None}
            corpora[name]["simulate"] = used | {**own.materials, "seed": own.seed, "name": own.name}
        else:
            rows = f"{len(source.table)} with digest {rows_digest(source.table):016x}"
            corpora[name] |= {"path": str(Path(source.origin).resolve()), "rows": rows}
            del corpora[name]["simulate"]
    systems = {
        name: {
            "feature": json.loads(system.settings().settings),
            "model": {
                "name": system.model,
                **asdict(get_recipe(system.model, system.model_options)),
            },
        }
        for name, system in study.trained.items()
    }
    for name, system in study.systems.items():
        if system.stored:
            systems[name] = {"model": {"stored": load_model(system.stored)._digest}}
    everything = {**asdict(study), "corpora": corpora, "systems": systems, "seed": seeds[0]}
    everything["versions"] = versions
    everything |= {"seeds": seeds} if len(seeds) > 1 else {}
    return json.loads(json.dumps(everything | {"format_version": FORMAT_VERSION}))


def versions_in(folder: Path) -> dict[str, int]:
    """The versions of methods with which a folder was begun, so that its steps stay of use."""
    latest = TeagerGram()
    return _stored_settings(folder).get("versions", {k: latest.options[k] for k in latest.versions})


def check_folder(folder: Path, settings: dict[str, Any], megabytes: float, overwrite: bool) -> None:
    """Refuse a folder that is not this run's, or a disk that is too small."""
    before = _stored_settings(folder)
    refuse_foreign_folder(folder, "a study", marker=_SETTINGS if before else None)
    changed = list(_differences(before, settings))
    if changed and (folder / RESULTS).exists() and not overwrite:
        raise FileExistsError(
            f"{folder} holds the report of a run with other settings ({some(changed, 3)}). Give "
            f"another folder, or pass --overwrite (overwrite=True), which keeps the finished steps."
        )
    check_space(folder, 1e6 * megabytes, "See --dry-run, and --discard-features.")


def _differences(old: Any, new: Any, place: str = "settings") -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from _differences(
                old.get(key), new.get(key), f"{place}.{key}".removeprefix("settings.")
            )
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        if any(any(_differences(*pair)) for pair in zip(old, new, strict=True)):
            yield place
    elif old != new:
        brief = not isinstance(old, list | dict) and not isinstance(new, list | dict)
        yield f"{place}: {old}, not {new}" if brief else place


def _stored_settings(folder: Path) -> dict[str, Any]:
    """The settings of the run that the folder holds; none if it is not a study's."""
    try:
        before = json.loads((folder / _SETTINGS).read_text(encoding="utf-8"))
        version, _ = before["format_version"], (before["systems"], before["tables"][0]["title"])
    except (OSError, ValueError, TypeError, LookupError):
        return {}
    check_version(folder / _SETTINGS, version, FORMAT_VERSION)
    return upgraded(before)


def begin(folder: Path, settings: dict[str, Any]) -> None:
    """Record the settings, and remove the files of a report that they do not describe."""
    if (before := _stored_settings(folder)) and before != settings:
        ours = [REPORT, RESULTS, "problems.csv", "figures/selection-[0-9].png"]
        for number, table in enumerate(before["tables"], start=1):
            stem = table_stem(number, table["title"])
            ours += [f"tables/{stem}.csv", f"tables/{stem}.tex", f"figures/{stem}-[0-9].png"]
        for path in [path for pattern in ours for path in folder.glob(pattern)]:
            path.unlink()
    write_text(folder / _SETTINGS, json.dumps(settings, indent=2) + "\n")
