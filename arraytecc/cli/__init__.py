"""The ``arraytecc`` command: argument parsing and printing only.

A command imports the library inside its function, which keeps ``--help`` instant.
"""

import atexit
import gc
import importlib
import io
import sys
import warnings
from typing import Annotated

import typer

from arraytecc import __version__

# Each is a function of that name in the module of that name.
COMMANDS = (
    "demo", "inspect", "features", "manifest", "extract", "simulate",
    "train", "score", "adapt", "listen", "memory", "evaluate", "compare", "fuse",
    "audit", "experiment", "export",
)  # fmt: skip

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for _name in COMMANDS:
    app.command()(getattr(importlib.import_module(f"{__name__}.{_name}"), _name))


def _print_version(asked: bool) -> None:
    if asked:
        print(f"arraytecc {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Teager-energy features and replay detection for microphone arrays."""


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Exit 0 on success, 1 if some recordings failed, 2 on bad input."""
    gc.set_threshold(100_000)  # By default, collections take a fifth of the time of the imports.
    atexit.register(gc.freeze)  # And there is no need of one last collection.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A name must not fail an old terminal.
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="arraytecc")
        except (ValueError, OSError) as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(2)
