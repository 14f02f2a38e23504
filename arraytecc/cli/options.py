"""Options that several commands share, so that they are spelled alike."""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from arraytecc.errors import InputError

Where = Annotated[
    list[str] | None,
    Option(
        metavar="COLUMN=VALUE",
        help="Keep matching rows: split=train, device=D1,D2 or speaker!=0. Repeatable.",
    ),
]
Workers = Annotated[
    int | None, Option(metavar="N", help="Local worker processes. [default: one per core]")
]
OptionalWorkers = Annotated[
    int | None, Option(metavar="N", help="Local worker processes. [default: this process alone]")
]
Accelerator = Annotated[str, Option(metavar="NAME", help="Where networks train: cpu, cuda or mps.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Use this running dask scheduler instead.")
]
Sample = Annotated[
    int | None,
    Option(
        metavar="N", help="Draw N recordings, keeping the shares of splits, devices and classes."
    ),
]
Seed = Annotated[int, Option(metavar="N", help="Seed of every random draw.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace output files that exist.")]
Quiet = Annotated[bool, Option("--quiet", help="Show no progress.")]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change one of its options. Repeatable."),
]
Components = Annotated[
    int | None, Option(metavar="N", help="Gaussians for each class of a GMM; the papers use 512.")
]
Speech = Annotated[
    Path | None,
    Option(metavar="DIR", help="Speech of three or more speakers. [default: generated]"),
]
Loudspeakers = Annotated[
    Path | None, Option(metavar="DIR", help="Loudspeakers' impulse responses. [default: generated]")
]
Noise = Annotated[
    Path | None, Option(metavar="DIR", help="Recordings of ambient noise. [default: generated]")
]
LabelledChannels = Annotated[
    str | None,
    Option(
        metavar="0,1,3",
        help="Use only these channels, counted from 0. They keep their labels, whereas score, "
        "adapt and listen renumber them.",
    ),
]
Model = Annotated[
    str, Argument(metavar="MODEL", help="A file from train or adapt, or the word pretrained.")
]
Microphones = Annotated[
    str | None,
    Option(
        "--channels",
        metavar="0,1,3",
        help="Use only these channels, counted from 0. The model sees them as 0, 1, 2 and so on. "
        "[default: those that adapt kept, or all]",
    ),
]
Threshold = Annotated[
    float | None,
    Option(metavar="T", help="The lowest score that counts as genuine. [default: the model's]"),
]
Playback = Annotated[
    str | None,
    Option(metavar="CHANNEL", help="The loop-back channel. What the device plays is left out."),
]
MemoryFile = Annotated[
    Path | None,
    Option(metavar="FILE", help="Remember what is heard in this file, and call a copy a replay."),
]
Group = Annotated[
    str | None, Option(metavar="VALUE", help="Which classifier of a model trained with --by.")
]
By = Annotated[
    list[str] | None, Option(metavar="COLUMN", help="Break down by a column. Repeatable.")
]
Manifest = Annotated[
    Path | None,
    Option(metavar="INPUT", help="Take labels and other columns from this manifest or corpus."),
]
Json = Annotated[bool, Option("--json", help="Print JSON, with rates as fractions.")]


def parse_channels(channels: str | None) -> Any:
    """The value of ``--channels``, as the library takes it."""
    return None if channels is None else parse_value(channels)


def parse_settings(settings: list[str] | None, **shortcuts: object) -> dict[str, Any]:
    """Turn ``KEY=VALUE`` texts, and the options that stand for one, into keyword options."""
    parsed = {}
    named = [f"{key}={value}" for key, value in shortcuts.items() if value is not None]
    for setting in [*(settings or []), *named]:
        key, equals, text = setting.partition("=")
        if not equals:
            raise InputError(f"--set takes KEY=VALUE, as in n_subbands=80; got {setting!r}.")
        parsed[key.strip().replace("-", "_")] = parse_value(text)
    return parsed


def one_or_all(sources: list[Path]) -> Path | list[Path]:
    """A command's inputs for `read_manifest`, which starts the ids of several with their names."""
    distinct = list(dict.fromkeys(sources))
    return distinct[0] if len(distinct) == 1 else distinct


def parse_value(text: str) -> Any:
    """Read a number, true, false, none or a list with commas; anything else is text."""
    word = text.strip()
    if "," in word:
        return tuple(parse_value(item) for item in word.strip("[]()").split(",") if item.strip())
    try:
        return json.loads("null" if word.lower() == "none" else word.lower())
    except ValueError:
        try:
            return float(word)
        except ValueError:
            return word


def open_memory(path: Path | None) -> Any:
    """The value of ``--memory``, as the library takes it."""
    if path is None:
        return None

    from arraytecc.detection.memory.memory import Memory

    return Memory(path)
