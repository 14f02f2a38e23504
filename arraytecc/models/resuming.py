"""Keeping the results of a long scoring job as they come, so that it can be resumed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict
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
from arraytecc.models.results import Result


class Journal:
    """The results so far, in a `folder`. Those of another model or other options are not taken up.

    `marks` holds, for each id, a text that changes whenever that recording does.
    """

    def __init__(
        self, folder: Path | None, judge: Judge, options: object, marks: Mapping[str, str]
    ) -> None:
        memory = judge.memory
        facts = __version__, judge.model._digest, judge.threshold, getattr(memory, "_path", 0)
        identity = digest(repr((facts, options)).encode())
        self._checkpoints = Checkpoints(folder, f"{identity:016x}")
        self._judge, self._marks = judge, marks
        batches = [header for header, _ in self._checkpoints.load_all()]
        self.done = {
            entry["id"]: self._result(entry)
            for batch in batches
            for entry in batch["results"]
            if marks.get(entry["id"]) == entry["mark"]
        }
        if memory is not None:
            if batches:  # A take that was heard, and whose result was lost, would match itself.
                newest = max(batch["newest_take"] for batch in batches)
                if memory._newest_key() < newest:
                    raise InputError(
                        f"The memory lacks takes that the interrupted run heard. Delete {folder} "
                        "to start again."
                    )
                memory._forget_after(newest, marks.keys() - self.done.keys())
            self.add([])

    def add(self, results: list[Result]) -> None:
        """Keep a batch. What has failed is left out, and so is tried again."""
        entries = [self._entry(result) for result in results if not result.faults.error]
        memory = self._judge.memory
        newest = 0 if memory is None else memory._newest_key()
        name = digest(repr([(entry["id"], entry["mark"]) for entry in entries]).encode())
        self._checkpoints.save(f"{name:016x}", {"results": entries, "newest_take": newest}, {})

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
        fields |= {name: tuple(map(tuple, fields[name])) for name in ("judged", "doubtful")}
        faults = Faults(warnings=[Message(text, Code(code)) for text, code in entry["warnings"]])
        judged = self._judge.decided(Measurement(**fields), entry["own_threshold"])
        return Result(entry["id"], *judged, faults)
