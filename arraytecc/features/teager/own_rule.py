"""Selection rules that users write, and choices that they have already made."""

from __future__ import annotations

import hashlib
import io
import pickle
import sys
import sysconfig
import uuid
import zlib
from collections.abc import Callable
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeAlias, Union

import numpy as np
from numpy.typing import ArrayLike, NDArray

from arraytecc.audio.deferred import xr
from arraytecc.audio.recording import find_channel
from arraytecc.dsp.signal import Floats, Integers
from arraytecc.errors import InputError, OwnCodeError, some
from arraytecc.features.base import Axis

# What `select_channels` gives, a label for each subband, or a pair of either.
Choice: TypeAlias = Union["xr.Dataset", "xr.DataArray", ArrayLike]
Rule = Callable[["xr.DataArray"], Any]

PREFIX = "own:"
READY = f"{PREFIX}selection"  # What settings call a choice that was already made.
_MET: dict[str, Rule] = {}  # So that a store which this process wrote finds its rule again.
_LIBRARY_FOLDERS = tuple(map(sysconfig.get_path, ("stdlib", "purelib", "platlib")))
_PLAIN = int | float | str


class OwnRule(str):
    """A function's name and fingerprint, which is all that settings keep, with the function."""

    function: Rule | None

    @classmethod
    def of(cls, rule: Rule | str) -> OwnRule:
        """Wrap a function, or the name under which settings keep one."""
        if isinstance(rule, cls):
            return rule
        if isinstance(rule, str):
            named, met = cls(rule), _MET.get(rule)
            # What the function refers to may have changed since it was met.
            named.function = met if met and rule in (_name(met), _name_of_code(met)) else None
            return named
        named = cls(_name(rule))
        named.function = _MET[str(named)] = _MET[_name_of_code(rule)] = rule
        return named

    def choose(
        self, levels: Floats, audible: Integers, labels: NDArray[Any], bands: Axis
    ) -> tuple[Integers, Integers]:
        """Ask the function, which sees no silent channel, for each subband's rows."""
        if self.function is None:
            raise OwnCodeError(
                f"These settings select with the function {self.removeprefix(PREFIX)}, which files "
                "do not keep. Give it to get_feature(..., select=function) once more. If a value "
                "that it uses has changed, it is another rule, and needs a store of its own."
            )
        rows = audible if len(audible) else slice(None)
        coords = {"channel": labels[rows], "subband": bands.coordinate}
        try:
            answer = self.function(xr.DataArray(levels[rows].copy(), coords, name="energy"))
        except Exception as error:
            raise OwnCodeError(f"The selection rule raised {error!r}.") from error
        try:
            return chosen_rows(answer, labels, bands)
        except InputError as error:
            raise OwnCodeError(f"The selection cannot be used. {error}") from None


def _name(rule: Rule) -> str:
    """Other code or other values give another name, so that no store mixes two rules."""
    name = _name_of_code(rule)
    if isinstance(rule, FunctionType):
        state = _referred_to(rule)
        cells = [cell.cell_contents for cell in rule.__closure__ or ()]
        simple = all(isinstance(value, _PLAIN) for value in [*cells, *(rule.__defaults__ or ())])
        nested = any(isinstance(each, CodeType | frozenset) for each in rule.__code__.co_consts)
        if simple and not (state or nested or rule.__kwdefaults__):
            return name
    content = io.BytesIO()
    try:
        _Fingerprinter(content).dump(rule)
    except Exception:  # What cannot be compared counts as a rule that was never seen.
        content.write(uuid.uuid4().bytes)
    return f"{name.partition('#')[0]}#{hashlib.sha256(content.getvalue()).hexdigest()[:16]}"


def _name_of_code(rule: Rule) -> str:
    """The name from a function's own code and plain constants. Stored settings hold these."""
    code = getattr(rule, "__code__", None)
    cells = [cell.cell_contents for cell in getattr(rule, "__closure__", None) or ()]
    values = [*getattr(code, "co_consts", ()), *cells, *(getattr(rule, "__defaults__", None) or ())]
    plain = [value for value in values if isinstance(value, int | float | str | tuple | list)]
    body = (code.co_code, code.co_names, plain) if code else rule
    return f"{PREFIX}{getattr(rule, '__name__', 'rule')}#{zlib.crc32(repr(body).encode()):08x}"


def _is_library(item: Any) -> bool:
    module = item if isinstance(item, ModuleType) else sys.modules.get(item.__module__)
    if module is None or module.__name__ == "__main__":
        return False
    file = getattr(module, "__file__", None)
    return not file or file.startswith(_LIBRARY_FOLDERS) or module.__name__.startswith("arraytecc")


def _referred_to(function: FunctionType) -> dict[str, Any]:
    """The globals that a function uses, and what it uses of the user's own modules."""
    codes, names = [function.__code__], list[str]()
    for code in codes:
        names += code.co_names
        codes += [each for each in code.co_consts if isinstance(each, CodeType)]
    found, spaces = {}, [function.__globals__]
    for number, space in enumerate(spaces):
        for name, value in ((name, space[name]) for name in names if name in space):
            if not isinstance(value, ModuleType):
                found[f"{number}.{name}"] = value
            elif not _is_library(value) and all(vars(value) is not seen for seen in spaces):
                spaces.append(vars(value))
    return found


class _Fingerprinter(pickle.Pickler):
    """Writes a user's functions and classes by their content. Nothing ever loads the result."""

    def reducer_override(self, item: Any) -> Any:
        content: list[Any]
        if isinstance(item, ModuleType):
            content = [item.__name__]
        elif isinstance(item, CodeType):
            content = [item.co_code, item.co_names, item.co_consts]
        elif isinstance(item, FunctionType) and not _is_library(item):
            cells = [cell.cell_contents for cell in item.__closure__ or ()]
            content = [item.__code__, item.__defaults__, item.__kwdefaults__, cells]
            content.append(_referred_to(item))
        elif isinstance(item, type) and not _is_library(item):
            members = vars(item).items()
            content = [item.__bases__, {k: v for k, v in members if k[0] != "_" or callable(v)}]
        else:
            return NotImplemented
        return list, (), None, iter(content)


def ready_rule(selection: Any) -> Any:
    """The rule that always answers with `selection`, as a feature's `select`."""
    rule = OwnRule(READY)
    rule.function = lambda _: selection
    return rule


def for_subbands(selection: Any, bands: Axis) -> Any:
    """A labelled selection in the order of these subbands, all of which it must have."""
    if isinstance(selection, tuple):
        return tuple(for_subbands(side, bands) for side in selection)
    if not isinstance(selection, xr.Dataset | xr.DataArray) or "subband" not in selection.indexes:
        return selection
    known = selection["subband"].values
    if np.array_equal(known, bands.values):
        return selection
    same = known == bands.values[:, None]
    if known.dtype.kind == bands.values.dtype.kind == "f":  # A file may have kept fewer digits.
        same = np.isclose(known, bands.values[:, None], rtol=1e-6)
    if len(lacking := bands.values[~same.any(axis=1)]):
        hertz = some(np.round(lacking, 1) if lacking.dtype.kind == "f" else lacking, 3)
        raise InputError(
            f"The selection was made for other subbands, and has none at {hertz} Hz. Make it with "
            "the same n_subbands, scale, fmin, fmax and analysis_rate."
        )
    return selection.isel(subband=same.argmax(axis=1))


def chosen_rows(answer: Any, labels: NDArray[Any], bands: Axis) -> tuple[Integers, Integers]:
    """The rows of `select_channels`' result, of a label for each subband, or of a pair of those."""
    answer, n_subbands = for_subbands(answer, bands), len(bands.values)
    if hasattr(answer, "selected"):
        answer = answer.selected, getattr(answer, "partner", answer.selected)
    elif isinstance(answer, xr.DataArray) and "subband" in answer.dims:
        answer = answer.transpose(..., "subband")
    if isinstance(answer, tuple) and len(answer) == 2:
        answer = [np.full(n_subbands, side) if np.ndim(side) == 0 else side for side in answer]
    try:
        sides = np.asarray(answer)
    except ValueError:
        sides = np.empty(0)
    if sides.shape == (n_subbands, 2) != (2, n_subbands):
        sides = sides.T
    if sides.shape not in ((), (n_subbands,), (2, n_subbands)):
        raise InputError(
            f"A selection is a channel, or a pair, for each of {n_subbands} subbands of one "
            f"recording, as select_channels gives it; got shape {sides.shape}."
        )
    sides = np.broadcast_to(sides, (2, n_subbands))
    p, q = (np.array([find_channel(labels, label) for label in side]) for side in sides.tolist())
    return p, q
