"""Keeping the results of a long scoring job as they come, so that it can be resumed."""

from __future__ import annotations

import uuid
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np

from arraytecc import __version__
from arraytecc.codes import Code, Message
from arraytecc.errors import Faults, InputError
from arraytecc.evaluation.deciding import Measurement
from arraytecc.models.classifiers.archive import Checkpoints
from arraytecc.models.classifiers.examples import digest
from arraytecc.models.judging import Judge
from arraytecc.models.remembering import Keeper
from arraytecc.models.results import Result

_ANY_OPTIONS = "0" * 16


class Journal:
    """The results so far, in a `folder`. Those of another model or other options are not taken up.

    `marks` holds, for each id in order, a text that changes whenever that recording does. `job`
    names this work in a memory, and stays the same whatever the options of a second try.
    """

    def __init__(
        self, folder: Path | None, judge: Judge, options: object, marks: Mapping[str, str]
    ) -> None:
        facts = __version__, judge.model._digest, judge.threshold, judge.memory is None
        identity = digest(repr((facts, options)).encode())
        self._checkpoints = Checkpoints(folder, f"{identity:016x}")
        self._judge, self._marks, self._resumable = judge, marks, folder is not None
        batches = [header for header, _ in self._checkpoints.load_all()]
        self.done = {
            entry["id"]: self._result(entry)
            for batch in batches
            for entry in batch["results"]
            if marks.get(entry["id"]) == entry["mark"]
        }
        self.job = ""
        if judge.memory is not None:
            self._rewind(folder, judge.memory.keeper, batches)

    def _rewind(self, folder: Path | None, keeper: Keeper, batches: list[dict[str, Any]]) -> None:
        """Bring the results and the memory back to a point that a clean run would have reached."""
        lasting = Checkpoints(folder, _ANY_OPTIONS)
        before, _ = lasting.load("job") or ({"job": uuid.uuid4().hex, "run": None}, {})
        self.job = before["job"]
        # Each decision depends on those before it, and on the memory as this run has left it.
        run = f"{digest(repr((self._checkpoints.identity, list(self._marks))).encode()):016x}"
        kept, heard = keeper.count_from(self.job), max((b["n_takes"] for b in batches), default=0)
        if before["run"] != run or 0 < kept < heard:  # Its owner may have forgotten some takes.
            self.done = {}
        elif kept < heard:
            raise InputError(
                f"The memory lacks takes that the interrupted run heard. Give that run's memory, "
                f"or delete {folder} to start again."
            )
        self.done = {name: self.done[name] for name in takewhile(self.done.get, self._marks)}
        self._checkpoints.clear()
        keeper.take_back(self.job, but=self.done)
        lasting.save("job", {"job": self.job, "run": run}, {})
        self.add(list(self.done.values()))

    def add(self, results: list[Result]) -> None:
        """Keep a batch. What has failed is left out, and so is tried again."""
        if not self._resumable:
            return
        entries = [self._entry(result) for result in results if not result.faults.error]
        memory = self._judge.memory
        n_takes = 0 if memory is None else memory.keeper.count_from(self.job)
        name = digest(repr([(entry["id"], entry["mark"]) for entry in entries]).encode())
        self._checkpoints.save(f"{name:016x}", {"results": entries, "n_takes": n_takes}, {})

    def abandon(self) -> None:
        """Work that cannot be resumed must leave no takes, or a second try would match them."""
        if self._judge.memory is not None and not self._resumable:
            with suppress(InputError):  # The memory itself may be what stopped it.
                self._judge.memory.keeper.take_back(self.job)

    def _entry(self, result: Result) -> dict[str, Any]:
        measured = result.measured
        lists = {"scores": measured.scores.tolist(), "objections": sorted(measured.objections)}
        return {
            "id": result.id,
            "mark": self._marks[result.id],
            "measured": asdict(measured) | lists,
            "own_threshold": result.own_threshold,
            "warnings": [(message, message.code) for message in result.faults.warnings],
        }

    def _result(self, entry: dict[str, Any]) -> Result:
        fields = entry["measured"]
        fields["scores"] = np.array(fields["scores"])
        fields["objections"] = frozenset(map(Code, fields["objections"]))
        fields["doubts"] = {Code(code): score for code, score in fields["doubts"].items()}
        fields |= {
            name: tuple(map(tuple, fields[name])) for name in ("judged", "doubtful", "copied")
        }
        faults = Faults(warnings=[Message(text, Code(code)) for text, code in entry["warnings"]])
        judged = self._judge.decided(Measurement(**fields), entry["own_threshold"])
        return Result(entry["id"], *judged, faults)
