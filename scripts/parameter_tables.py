"""A Griffe extension that gives each function of the reference a table of its parameters.

Types and defaults come from the code. A meaning comes from the docstring's own Parameters
section, or else from ``parameters.toml``, since most options mean the same everywhere.
"""

import inspect
import os
import tomllib
import typing
from collections.abc import Callable
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, get_args, get_origin

import griffe
import numpy as np
import pandas as pd
import xarray as xr
from distributed import Client
from numpy.typing import ArrayLike

import arraytecc as at
from arraytecc.batch.store import FeatureStore
from arraytecc.models.model import Model

_MEANINGS = tomllib.loads(Path(__file__).with_name("parameters.toml").read_text(encoding="utf-8"))
_IMPORTED_LATE = {"Client": Client, "FeatureStore": FeatureStore, "pd": pd, "xr": xr}
_PLAIN_NAMES = {NoneType: "None", os.PathLike: "path", np.ndarray: "array", Callable: "function"}


class ParameterTables(griffe.Extension):
    def on_package(self, *, pkg: griffe.Module, **_: Any) -> None:
        for module in (at, at.plots, at.simulation):
            for item in (getattr(module, name) for name in module.__all__):
                if not inspect.ismodule(item):
                    _document(pkg, item, constructed=True)
        for returned in (Model, FeatureStore):
            _document(pkg, returned, constructed=False)


def _document(package: griffe.Module, item: Any, *, constructed: bool) -> None:
    node = package[f"{item.__module__.removeprefix('arraytecc.')}.{item.__name__}"]
    if not inspect.isclass(item):
        _add_table(node, item, item.__name__)
        return
    if constructed and "__init__" in vars(item):
        _add_table(node, item.__init__, item.__name__)
    for name, member in node.members.items():
        method = getattr(item, name, None)
        if name[0] != "_" and (inspect.isfunction(method) or inspect.ismethod(method)):
            _add_table(member, inspect.unwrap(method), f"{item.__name__}.{name}")


def _add_table(node: Any, function: Any, owner: str) -> None:
    if node.docstring is None:
        return
    sections = node.docstring.parsed = node.docstring.parse("numpy", warnings=False)
    own = [each for each in sections if isinstance(each, griffe.DocstringSectionParameters)]
    written = {entry.name: entry.description for section in own for entry in section.value}
    try:
        hints = typing.get_type_hints(function, localns=_IMPORTED_LATE)
    except NameError:  # A type that only type checkers import is shown as it is written.
        hints = function.__annotations__
    rows = []
    for name, parameter in inspect.signature(function).parameters.items():
        if name == "self" or name[0] == "_":
            continue
        meaning = written.get(name) or _MEANINGS.get(owner, {}).get(name)
        rows.append(
            griffe.DocstringParameter(
                f"**{name}" if parameter.kind is parameter.VAR_KEYWORD else name,
                annotation=_type_name(hints.get(name, Any)),
                description=meaning or _MEANINGS["everywhere"].get(name, ""),
                value=_default(parameter),
            )
        )
    for section in own:
        sections.remove(section)
    if rows:
        sections.insert(1, griffe.DocstringSectionParameters(rows))


def _default(parameter: inspect.Parameter) -> str | None:
    if parameter.kind is parameter.VAR_KEYWORD:
        return "none"
    if parameter.default is parameter.empty:
        return None
    text = repr(parameter.default)
    return f"{type(parameter.default).__name__}()" if "=" in text else text


def _type_name(hint: Any) -> str:
    """A type without the package's own aliases, which a reader cannot look up."""
    origin, arguments = get_origin(hint) or hint, get_args(hint)
    if origin in (typing.Union, UnionType):
        if set(get_args(ArrayLike)) <= set(arguments) and get_args(ArrayLike):
            return "array or None" if NoneType in arguments else "array"
        return " or ".join(dict.fromkeys(map(_type_name, arguments)))
    if origin is Literal:
        return " or ".join(map(repr, arguments))
    if origin in _PLAIN_NAMES:
        return _PLAIN_NAMES[origin]
    name = "..." if origin is ... else getattr(origin, "__name__", str(origin))
    if name in ("ArrayLike", "NDArray"):
        return "array"
    return f"{name}[{', '.join(map(_type_name, arguments))}]" if arguments else name
