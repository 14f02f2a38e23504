"""``arraytecc memory``."""

from datetime import timedelta
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from arraytecc.cli.printing import print_table
from arraytecc.errors import InputError, check_number


def memory(
    file: Annotated[Path, Argument(metavar="FILE", help="What was given as --memory.")],
    forget: Annotated[
        list[str] | None, Option(metavar="NAME", help="Erase the takes of this name. Repeatable.")
    ] = None,
    older_than: Annotated[
        float | None, Option(metavar="DAYS", help="Erase the takes that are older; 0 erases all.")
    ] = None,
    ignore: Annotated[
        list[Path] | None,
        Option(metavar="AUDIO", help="A prompt that the device plays. Repeatable."),
    ] = None,
) -> None:
    """List the takes in a memory, erase some, or name a prompt to ignore."""
    from arraytecc.audio.reading import read
    from arraytecc.detection.memory.memory import Memory

    if older_than is not None:
        check_number("--older-than", older_than, 0, 36500, "days")
    if not file.exists() and not ignore:
        raise FileNotFoundError(f"{file} does not exist; score and listen make it with --memory.")
    prompts = [read(path) for path in ignore or ()]
    with Memory(file) as kept:
        for prompt in prompts:
            kept.ignore(prompt)
        counts = {name: kept.forget(name) for name in forget or ()}
        if older_than is not None:
            print(f"Erased {kept.forget(before=timedelta(older_than)):,} for their age.")
        for name, count in counts.items():
            if count:
                print(f"Erased {count:,} named {name}.")
        if unknown := [name for name, count in counts.items() if not count]:
            raise InputError(f"{file} holds nothing named {unknown[0]!r}.")
        if not (forget or ignore or older_than is not None) and len(takes := kept.takes()):
            takes["time"] = [
                f"{each.astimezone(None):%Y-%m-%d %H:%M:%S}"
                for each in takes["time"].dt.to_pydatetime()
            ]
            takes["accepted"] = takes["accepted"].map({True: "yes", False: "no"})
            print_table(list(takes), takes.itertuples(index=False))
        print(repr(kept).strip("<>"))
