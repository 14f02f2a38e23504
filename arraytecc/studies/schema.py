"""Turning TOML into dataclasses, refusing misspelt keys and wrong types."""

import json
import re
import tomllib
from collections.abc import Iterator
from typing import Annotated, Any, TypeVar

from pydantic import BeforeValidator, ConfigDict, TypeAdapter, ValidationError

from arraytecc.errors import InputError, suggest
from arraytecc.files import PathLike
from arraytecc.tables.text import read_text

Form = TypeVar("Form")
Several = Annotated[list[Form], BeforeValidator(lambda v: v if isinstance(v, list) else [v])]

STRICT = ConfigDict(extra="forbid", strict=True)
_EACH, _NAMED = "[]", "NAME"  # Steps into a list, and into a table whose keys are the user's own.
_KINDS = {
    "string_type": "text in quotes",
    "int_type": "a whole number",
    "float_type": "a number",
    "bool_type": "true or false",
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


def _hint(adapter: TypeAdapter[Any], tables: list[int | str], key: str) -> str:
    """The nearest key of this part of the file, or else the part to which the key belongs."""
    schema = adapter.json_schema()
    parts = dict(_parts(schema, schema["$defs"], ()))
    (own,) = (
        keys
        for place, keys in parts.items()
        if len(place) == len(tables)
        and all(step in (_EACH, _NAMED, name) for step, name in zip(place, tables, strict=True))
    )
    homes = [place for place, keys in parts.items() if key in keys and key not in own]
    if homes:
        return f" It belongs {' or '.join(map(_heading, homes))}."
    return suggest(key, own) or f" Its keys are {', '.join(own)}."


def _parts(
    schema: dict[str, Any], named: dict[str, Any], place: tuple[str, ...]
) -> Iterator[tuple[tuple[str, ...], list[str]]]:
    """Each place in the file that has fixed keys, with those keys."""
    if "$ref" in schema:
        schema = named[schema["$ref"].rpartition("/")[2]]
    if "properties" in schema:
        yield place, list(schema["properties"])
    inner = {_EACH: schema.get("items"), _NAMED: schema.get("additionalProperties")}
    for step, part in (schema.get("properties", {}) | inner).items():
        if isinstance(part, dict):
            yield from _parts(part, named, (*place, step))


def _heading(place: tuple[str, ...]) -> str:
    if not place:
        return "at the top, before any heading"
    return (
        f"under [[{'.'.join(place[:-1])}]]" if place[-1] == _EACH else f"under [{'.'.join(place)}]"
    )


def build(form: type[Form], given: dict[str, Any], name: str) -> Form:
    """Make the dataclass `form` from the TOML file of this `name`."""
    adapter = TypeAdapter(form)
    try:
        # Strict validation takes a table for a dataclass only if it comes as JSON.
        return adapter.validate_json(json.dumps(given, default=str))
    except ValidationError as errors:
        # A misspelt key is also a missing one, and the misspelling is the better hint.
        error = min(errors.errors(), key=lambda each: each["type"] == "missing")
    *tables, key = error["loc"]
    place = name + "".join(f"[{n + 1}]" if isinstance(n, int) else f".{n}" for n in tables)
    if error["type"] == "missing":
        raise InputError(f"{place} needs the key {key!r}.")
    if error["type"] == "unexpected_keyword_argument":
        raise InputError(f"{place} has no key {key!r}.{_hint(adapter, tables, str(key).lower())}")
    place += "" if isinstance(key, int) else f".{key}"
    wanted = _KINDS.get(error["type"], "a table")
    if error["type"] == "literal_error":
        wanted = f"one of {error['ctx']['expected']}"
    raise InputError(f"{place} must be {wanted}; got {error['input']!r:.60}.")
