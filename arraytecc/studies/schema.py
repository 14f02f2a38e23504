"""Turning TOML into dataclasses, refusing misspelt keys and wrong types."""

import re
import tomllib
from dataclasses import MISSING, fields, is_dataclass
from types import UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

from arraytecc.errors import InputError, check_choice, suggest
from arraytecc.files import PathLike
from arraytecc.tables.text import read_text

Form = TypeVar("Form")

_TYPE_NAMES = {
    str: "text in quotes",
    int: "a whole number",
    float: "a number",
    dict: "a table",
    bool: "true or false",
}


def read_toml(path: PathLike) -> dict[str, Any]:
    """Read a TOML file in any usual encoding, with hints for the usual slips."""
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1].strip() if number else ""
        hint = ""
        if re.search("[“”‘’]", line):  # noqa: RUF001
            hint = " Use straight quotes."
        elif "\\" in line:
            hint = " Write a path with / or inside 'single quotes'."
        raise InputError(f"{path} is not valid TOML: {error}: {line!r:.100}.{hint}") from None


def build(form: type[Form], given: Any, place: str) -> Form:
    """Make the dataclass `form` from a TOML table; `place` names the table in messages."""
    given, hints = _convert(dict, given, place), get_type_hints(form)
    for key in sorted(given.keys() - hints.keys()):
        raise InputError(
            f"{place} has no key {key!r}.{suggest(key.lower(), hints)} "
            f"Its keys are {', '.join(hints)}."
        )
    for field in fields(form):  # type: ignore[arg-type]
        if field.name not in given and field.default is field.default_factory is MISSING:
            raise InputError(f"{place} needs the key {field.name!r}.")
    return form(**{key: _convert(hints[key], v, f"{place}.{key}") for key, v in given.items()})


def _convert(kind: Any, value: Any, place: str) -> Any:
    origin, arguments = get_origin(kind), get_args(kind)
    if origin in (UnionType, Union):  # Only ever "or None", which TOML writes by omission.
        return _convert(arguments[0], value, place)
    if origin is list:
        items = value if isinstance(value, list) else [value]
        numbered = is_dataclass(arguments[0])
        return [
            _convert(arguments[0], item, f"{place}[{number}]" if numbered else place)
            for number, item in enumerate(items, start=1)
        ]
    if origin is dict:
        table = _convert(dict, value, place)
        return {key: _convert(arguments[1], v, f"{place}.{key}") for key, v in table.items()}
    if origin is Literal:
        check_choice(place, value, arguments)
    elif isinstance(kind, type) and is_dataclass(kind):
        return build(kind, value, place)
    elif kind is not Any and type(value) not in ((int, float) if kind is float else (kind,)):
        raise InputError(f"{place} must be {_TYPE_NAMES[kind]}; got {value!r:.60}.")
    return value
