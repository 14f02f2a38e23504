"""The public names, members, parameters and flags of whichever arraytecc is imported.

Each release keeps its own as ``<version>.json``, which never changes. At a release, write it with
``python tests/released/surface.py``.
"""

import inspect
import json
from pathlib import Path

import typer

import arraytecc as at
from arraytecc.cli import app


def _parameters(function):
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:
        return []
    return [
        f"{p.name} {p.kind.name} {p.default!r}".replace("<class 'inspect._empty'>", "required")
        for p in found
        if p.name[0] != "_"
        and " object at " not in repr(p.default)
        and "(" not in repr(p.default)[1:]
    ]


def surface():
    names = {}
    for prefix, module in (("", at), ("plots.", at.plots), ("simulation.", at.simulation)):
        for name in module.__all__:
            if not inspect.ismodule(item := getattr(module, name)):
                names[prefix + name] = _parameters(item)
            for member, value in vars(item).items() if inspect.isclass(item) else ():
                if member[0] != "_":
                    is_method = inspect.isroutine(value)
                    names[f"{prefix}{name}.{member}"] = (
                        _parameters(getattr(item, member)) if is_method else []
                    )
    for name, command in typer.main.get_command(app).commands.items():
        names[f"arraytecc {name}"] = [
            f"{flag} {p.default!s}" if flag[0] == "-" else "argument"
            for p in command.params
            for flag in p.opts
        ]
    return names | {
        f"feature {name}": [at.get_feature(name).settings] for name in at.list_features()
    }


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(parts)}" for name, parts in surface().items())
    with Path(__file__).with_name(f"{at.__version__}.json").open("x") as file:
        file.write("{\n" + ",\n".join(lines) + "\n}\n")
