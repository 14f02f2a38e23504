"""Turning TOML into dataclasses, refusing misspelt keys and wrong types."""

import json
import re
import tomllib
from typing import Annotated, Any, TypeVar

from pydantic import BeforeValidator, ConfigDict, TypeAdapter, ValidationError

from arraytecc.errors import InputError, suggest
from arraytecc.files import PathLike
from arraytecc.tables.text import read_text

Form = TypeVar("Form")
Several = Annotated[list[Form], BeforeValidator(lambda v: v if isinstance(v, list) else [v])]

STRICT = ConfigDict(extra="forbid", strict=True)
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
        schema = adapter.json_schema()
        keys = {k for each in (schema, *schema["$defs"].values()) for k in each["properties"]}
        raise InputError(f"{place} has no key {key!r}.{suggest(str(key).lower(), keys)}")
    place += "" if isinstance(key, int) else f".{key}"
    wanted = _KINDS.get(error["type"], "a table")
    if error["type"] == "literal_error":
        wanted = f"one of {error['ctx']['expected']}"
    raise InputError(f"{place} must be {wanted}; got {error['input']!r:.60}.")
