"""Selection rules that users write, and choices that they have already made."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arraytecc.audio.deferred import xr
from arraytecc.audio.recording import find_channel
from arraytecc.dsp.signal import Floats, Integers
from arraytecc.errors import InputError, OwnCodeError
from arraytecc.features.base import Axis

Rule = Callable[["xr.DataArray"], Any]

PREFIX = "own:"
_MET: dict[str, Rule] = {}  # So that a store which this process wrote finds its rule again.


class OwnRule(str):
    """A function's name and fingerprint, which is all that settings keep, with the function."""

    function: Rule | None

    @classmethod
    def of(cls, rule: Rule | str) -> OwnRule:
        """Wrap a function, or the name under which settings keep one."""
        if isinstance(rule, cls):
            return rule
        named = cls(rule if isinstance(rule, str) else _name(rule))
        named.function = _MET.get(rule) if isinstance(rule, str) else rule
        if not isinstance(rule, str):
            _MET[str(named)] = rule
        return named

    def choose(
        self, levels: Floats, audible: Integers, labels: NDArray[Any], bands: Axis
    ) -> tuple[Integers, Integers]:
        """Ask the function, which sees no silent channel, for each subband's rows."""
        if self.function is None:
            raise OwnCodeError(
                f"These settings select with the function {self.removeprefix(PREFIX)}, which files "
                "do not keep. Give it to get_feature(..., select=function) once more."
            )
        rows = audible if len(audible) else slice(None)
        coords = {"channel": labels[rows], "subband": bands.coordinate}
        try:
            answer = self.function(xr.DataArray(levels[rows].copy(), coords, name="energy"))
        except Exception as error:
            raise OwnCodeError(f"The selection rule raised {error!r}.") from error
        try:
            return chosen_rows(answer, labels, len(bands.values))
        except InputError as error:
            raise OwnCodeError(f"The selection cannot be used. {error}") from None


def _name(rule: Rule) -> str:
    """Changed code or constants give another name, so that no store mixes two rules."""
    code = getattr(rule, "__code__", None)
    cells = [cell.cell_contents for cell in getattr(rule, "__closure__", None) or ()]
    values = [*getattr(code, "co_consts", ()), *cells, *(getattr(rule, "__defaults__", None) or ())]
    plain = [value for value in values if isinstance(value, int | float | str | tuple | list)]
    body = (code.co_code, code.co_names, plain) if code else rule
    return f"{PREFIX}{getattr(rule, '__name__', 'rule')}#{zlib.crc32(repr(body).encode()):08x}"


def ready_rule(selection: Any) -> OwnRule:
    """The rule that always answers with `selection`."""
    rule = OwnRule(f"{PREFIX}selection")
    rule.function = lambda _: selection
    return rule


def chosen_rows(answer: Any, labels: NDArray[Any], n_subbands: int) -> tuple[Integers, Integers]:
    """The rows of `select_channels`' result, of a label for each subband, or of a pair of those."""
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
