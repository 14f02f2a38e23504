"""A study's description: its corpora, systems, fusions and tables."""

import re
from dataclasses import dataclass, field, fields, replace
from importlib.util import find_spec
from itertools import chain
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from arraytecc.errors import (
    InputError,
    check_choice,
    check_integer,
    check_number,
    check_options,
    suggest,
    warn,
)
from arraytecc.evaluation.trials import ALL
from arraytecc.features.base import Feature
from arraytecc.features.registry import feature_named
from arraytecc.files import PathLike, as_path, check_version
from arraytecc.models.classifiers.registry import MODELS, get_recipe, option_names
from arraytecc.models.model import PRETRAINED, load_model
from arraytecc.studies.schema import STRICT, Several, build, read_toml

FORMAT_VERSION = 1
SHIPPED = Path(__file__).parent / "shipped"

Metric = Literal[
    "eer", "hter", "accuracy", "f1", "f1_replay", "youden_j", "mcc", "jaccard", "hamming_loss",
    "min_dcf", "actual_dcf", "cllr", "min_tdcf_2019", "min_tdcf_2021",
]  # fmt: skip
Split = Literal["train", "dev", "eval"]
FigureKind = Literal["det", "histogram", "curve", "confusion", "lda", "examples", "modes"]
# A list alone holds for all groups.
Orders = Annotated[
    dict[str, Several[int]], BeforeValidator(lambda v: v if isinstance(v, dict) else {ALL: v})
]
NAMED_FIGURE = re.compile(r"\{(.+?)\}")  # In a study's summary.


@dataclass(frozen=True)
class StandIn:
    """What to simulate when no corpus is given."""

    recordings: int = 1200
    device: Several[str] = field(default_factory=lambda: ["D1", "D2", "D3", "D4"])
    replay_order: Several[str] = field(default_factory=lambda: ["0PR", "1PR", "2PR"])
    duration: Several[float] = field(default_factory=lambda: [1.5, 3.0])
    # The folder of a stand-in is named after its repr, which these came too late for.
    snr_db: Several[float] | None = field(default=None, repr=False)
    distance: Several[float] | None = field(default=None, repr=False)
    mismatch_db: float | None = field(default=None, repr=False)

    @property
    def factors(self) -> dict[str, Any]:
        """The options of `simulate` that are set in place of the environments' own."""
        given = {each.name: getattr(self, each.name) for each in fields(self) if not each.repr}
        return {name: value for name, value in given.items() if value is not None}


@dataclass(frozen=True)
class Corpus:
    """`paper` is the corpus that the published figures were measured on."""

    path: str | None = None
    paper: str | None = None
    label: str = "label"
    where: Several[str] = field(default_factory=list)
    dev_fraction: float = 0.1
    simulate: StandIn = field(default_factory=StandIn)


@dataclass(frozen=True)
class System:
    """A feature and a classifier, or a `stored` model. The feature defaults to the system's name.

    An `optional` network is left out where PyTorch is missing, and does not stop the study.
    """

    feature: str = ""
    feature_options: dict[str, Any] = field(default_factory=dict)
    model: str = "gmm"
    model_options: dict[str, Any] = field(default_factory=dict)
    about: str = ""
    stored: str | None = None
    optional: bool = False

    def settings(self, **changes: Any) -> Feature:
        """The feature, with any further options."""
        return feature_named(self.feature, self.feature_options | changes)


@dataclass(frozen=True)
class Fusion:
    """Two systems; without `alpha` the weight is chosen on the development rows."""

    of: Several[str]
    alpha: float | None = None


@dataclass(frozen=True)
class Table:
    """One table of results; docs/studies.md explains each key."""

    title: str
    systems: Several[str] = field(default_factory=list)
    corpus: str = ""
    test_corpus: str = ""
    train_splits: Several[Split] = field(default_factory=lambda: ["train"])
    test_splits: Several[Split] = field(default_factory=lambda: ["eval"])
    test_where: Several[str] = field(default_factory=list)
    by: str | None = None
    per: str | None = None
    hold_out: str | None = None
    folds: int | None = None
    halves: bool = False
    tune: bool = True
    groups: dict[str, Several[str]] = field(default_factory=dict)
    averages: dict[str, Several[str]] = field(default_factory=dict)
    channels: Several[int] = field(default_factory=list)
    channel_order: Orders = field(default_factory=dict)
    durations: Several[float] = field(default_factory=list)
    metrics: Several[Metric] = field(default_factory=list)
    figures: Several[FigureKind] | None = None
    note: str = ""
    paper_note: str = ""
    paper_where: Several[str] = field(default_factory=list)
    verifier: str | None = None
    published: dict[str, dict[str, float]] = field(default_factory=dict)


@dataclass(frozen=True)
class Study:
    """A checked description, with every default filled in."""

    __pydantic_config__ = STRICT  # It holds for the classes inside too.

    title: str
    systems: dict[str, System]
    tables: Several[Table]
    source: str = ""
    summary: str = ""
    abstain: bool = True
    corpora: dict[str, Corpus] = field(default_factory=lambda: {"main": Corpus()})
    fusions: dict[str, Fusion] = field(default_factory=dict)
    format_version: int = FORMAT_VERSION

    @property
    def trained(self) -> dict[str, System]:
        """The systems that are no stored models."""
        return {name: system for name, system in self.systems.items() if system.stored is None}

    def members(self, name: str) -> list[str]:
        """The systems that must be trained for a system or a fusion."""
        return self.fusions[name].of if name in self.fusions else [name]


def shipped_studies() -> list[str]:
    """The names of the studies that come with the package."""
    return sorted(path.stem for path in SHIPPED.glob("*.toml"))


def is_shipped(study: PathLike) -> bool:
    """Whether a study is given by a name, and not as the user's own file, which comes first."""
    return not as_path(study).is_file()


def read_study(
    study: PathLike, *, models: list[str] | None = None, options: dict[str, Any] | None = None
) -> Study:
    """Read a study by name or from a file, keep only `models`, and change their `options`."""
    path = as_path(study)
    if is_shipped(study):
        if path.suffix or len(path.parts) > 1:
            raise FileNotFoundError(f"{study} is not a file; give a study's name or a TOML file.")
        check_choice("study", str(study), shipped_studies())
        path = SHIPPED / f"{study}.toml"
    given = read_toml(path)
    check_version(path, given.get("format_version", FORMAT_VERSION), FORMAT_VERSION)
    raw = build(Study, given, path.name.removesuffix(".toml"))
    corpora = {name: _located(corpus, path.parent) for name, corpus in raw.corpora.items()}
    systems = {name: _filled(name, system, path.parent) for name, system in raw.systems.items()}
    raw = replace(raw, corpora=corpora, systems=systems)
    _check_names(raw)
    raw = replace(raw, tables=[_completed(raw, table, path.parent) for table in raw.tables])
    _check_summary(raw)
    return _with_options(_keep_models(raw, models), options or {})


def _located(corpus: Corpus, folder: Path) -> Corpus:
    check_number("dev_fraction", corpus.dev_fraction, 0.001, 0.999)
    for key, value in vars(corpus.simulate).items():
        if value == []:
            raise InputError(f"{key} in simulate cannot be empty; leave it out for the default.")
    return replace(corpus, label=corpus.label.strip().lower(), path=_absolute(corpus.path, folder))


def _filled(name: str, system: System, folder: Path) -> System:
    if system.stored is None:
        return replace(system, feature=system.feature or name)
    if replace(system, stored=None, about="") != System():
        raise InputError(f"System {name!r} is a stored model, and takes no other key but about.")
    path = system.stored if system.stored in PRETRAINED else _absolute(system.stored, folder)
    return replace(system, stored=path, model=load_model(str(path)).kind)


def _absolute(path: str | None, folder: Path) -> str | None:
    if path is None:
        return None
    if not path.isprintable():  # "C:\new" holds a newline.
        raise InputError(f"Write the path {path!r} with / or inside 'single quotes'.")
    return str(folder.absolute() / Path(path.replace("\\", "/")).expanduser())


def _check_names(study: Study) -> None:
    if not (study.systems and study.tables and study.corpora):
        raise InputError("A study needs a corpus, a system and a table at least.")
    for name, system in study.trained.items():
        try:
            system.settings()
            check_choice("model", system.model, MODELS)
        except InputError as error:
            raise InputError(f"System {name!r}: {error}") from None
    for name, fusion in study.fusions.items():
        if name in study.systems or len(fusion.of) != 2:
            raise InputError(f"Fusion {name!r} needs a name of its own, and two systems in `of`.")
        for member in fusion.of:
            check_choice(f"Each system of fusion {name!r}", member, study.systems)
        if fusion.alpha is not None:
            check_number(f"alpha of fusion {name!r}", fusion.alpha, 0, 1)


def _check_summary(study: Study) -> None:
    shown = {name for table in study.tables for name in table.systems}
    for name in NAMED_FIGURE.findall(study.summary):
        if name not in shown:
            warn(f"The summary is left out: no table has a system {name!r}.{suggest(name, shown)}")


def _completed(study: Study, table: Table, folder: Path) -> Table:
    """Fill in a table's defaults, and refuse what cannot be run or would leak."""
    place, every = f"table {table.title!r}", [*study.systems, *study.fusions]
    corpus = table.corpus or next(iter(study.corpora))
    tested = table.test_corpus or corpus
    for name in (corpus, tested):
        check_choice(f"The corpus of {place}", name, study.corpora)
    systems = list(dict.fromkeys(table.systems or every))
    for name in systems:
        check_choice(f"Each system of {place}", name, every)
    for name in table.published:
        check_choice(f"Each published system of {place}", name, systems)
    for count in table.channels:
        check_integer(f"Each of channels in {place}", count, 1, 256)
    for number in chain.from_iterable(table.channel_order.values()):
        check_integer(f"Each of channel_order in {place}", number, 0, 255)
    for seconds in table.durations:
        check_number(f"Each of durations in {place}", seconds, 0.001, unit="seconds")
    _check_protocol(table, place, same_corpus=tested == corpus)
    detection = study.corpora[corpus].label == "label"
    metrics: list[Metric] = table.metrics or ["eer" if detection else "accuracy"]
    if table.verifier is None and any(metric.startswith("min_tdcf") for metric in metrics):
        raise InputError(f"In {place}, the t-DCF needs verifier, a speaker verifier's score file.")
    table = replace(table, verifier=_absolute(table.verifier, folder))
    return replace(table, corpus=corpus, test_corpus=tested, systems=systems, metrics=metrics)


def _check_protocol(table: Table, place: str, *, same_corpus: bool) -> None:
    if sum(key is not None for key in (table.by, table.per, table.hold_out)) > 1:
        raise InputError(f"In {place}, give one of by, per and hold_out.")
    if (table.groups or table.averages) and not table.by:
        raise InputError(f"In {place}, groups and averages are of the values of by; give by too.")
    if table.halves and not (table.per and same_corpus and table.test_splits == ["eval"]):
        raise InputError(f"In {place}, halves needs per, and neither test_corpus nor test_splits.")
    if any(table.channel_order.values()) and not table.channels:
        raise InputError(f"In {place}, channel_order is for a sweep; give channels too.")
    if table.channels and table.durations:
        raise InputError(f"In {place}, give channels or durations, not both.")
    if table.folds is not None and (
        table.per or table.hold_out or not same_corpus or table.test_splits != ["eval"]
    ):
        raise InputError(
            f"In {place}, folds goes with none of per, hold_out, test_corpus and test_splits."
        )
    if not (table.train_splits and table.test_splits):
        raise InputError(f"In {place}, train_splits and test_splits cannot be empty.")
    if same_corpus and (both := set(table.train_splits) & set(table.test_splits)):
        raise InputError(f"In {place}, split {both.pop()!r} would be both trained on and tested.")


def _keep_models(study: Study, models: list[str] | None) -> Study:
    for model in models or []:
        check_choice("Each of models", model, MODELS)

    left_out = [n for n, system in study.systems.items() if models and system.model not in models]
    if not models and not find_spec("torch"):
        left_out = [name for name, system in study.systems.items() if system.optional]
        for name in left_out:
            warn(f"System {name!r} is left out, since PyTorch is not installed.")

    def kept(name: str) -> bool:
        return set(study.members(name)).isdisjoint(left_out)

    tables = [replace(table, systems=list(filter(kept, table.systems))) for table in study.tables]
    if not (tables := [table for table in tables if table.systems]):
        raise InputError(f"The study has no system with the model {' or '.join(models or [])}.")
    return keep_tables(study, tables)


def keep_tables(study: Study, tables: list[Table]) -> Study:
    """The study with only these tables, and only the systems that they need."""
    shown = {name for table in tables for name in table.systems}
    needed = {member for name in shown for member in study.members(name)}
    return replace(
        study,
        tables=tables,
        systems={name: system for name, system in study.systems.items() if name in needed},
        fusions={name: fusion for name, fusion in study.fusions.items() if name in shown},
    )


def _with_options(study: Study, options: dict[str, Any]) -> Study:
    """Give each option to every model that has it."""
    known = {name: option_names(s.model) for name, s in study.trained.items()}
    check_options("This study's choice of models", options, set().union(*known.values()))
    systems = dict(study.systems)
    for name, system in study.trained.items():
        own = system.model_options | {k: v for k, v in options.items() if k in known[name]}
        try:
            get_recipe(system.model, own)
        except InputError as error:
            hint = " Or leave the networks out with --models gmm,svm."
            lacks_torch = isinstance(error.__cause__, ImportError)
            raise InputError(f"System {name!r}: {error}{hint if lacks_torch else ''}") from None
        systems[name] = replace(system, model_options=own)
    return replace(study, systems=systems)


def with_versions(study: Study, versions: dict[str, int]) -> Study:
    """Give these versions of methods to every system that has not asked for one."""
    systems = dict(study.systems)
    for name, system in study.trained.items():
        asked = system.settings()
        own = {
            key: value
            for key, value in asked.continuing(versions).options.items()
            if key in asked.versions or value != asked.options[key]
        }
        model = {k: v for k, v in versions.items() if k in option_names(system.model)}
        systems[name] = replace(
            system,
            feature_options=system.feature_options | own,
            model_options=model | system.model_options,
        )
    return replace(study, systems=systems)
