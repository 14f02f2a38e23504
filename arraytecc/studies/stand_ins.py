"""Simulated corpora for a study that is given none."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import cycle, islice, product
from pathlib import Path

import numpy as np
import pandas as pd
import soundfile

from arraytecc.audio.geometry import get_device
from arraytecc.batch.extraction import Connect
from arraytecc.corpora.manifest import MANIFEST_NAME, read_manifest, write_manifest
from arraytecc.corpora.rows import fingerprint
from arraytecc.errors import InputError, check_integer
from arraytecc.files import PathLike, replacing
from arraytecc.models.classifiers.examples import digest
from arraytecc.progress import progress_bars
from arraytecc.studies.description import Corpus
from arraytecc.tables.columns import GENUINE, REPLAY, SIMULATED

_GRADES = ("very-low", "low", "medium", "high")
_SPEAKERS_PER_GRADE = 4
_BLOCK_SPLITS = {"B1": "train", "B2": "eval", "B3": "train"}
_MICROPHONES, _PITCH, _RATE = 7, 0.038, 16000


@dataclass(frozen=True)
class Simulation:
    """One stand-in: `materials` are the user's own speech, loudspeakers and noise."""

    corpus: Corpus
    materials: Mapping[str, PathLike]
    seed: int

    def __post_init__(self) -> None:
        check_integer("recordings", self.corpus.simulate.recordings, 48, 250_000)
        if self._graded and (unused := [*self.materials, *self.corpus.simulate.factors]):
            raise InputError(f"The stand-in for severity takes no {unused[0]}.")
        if factors := self.corpus.simulate.factors:
            from arraytecc.simulation.corpus.options import checked_factors

            checked_factors(**factors)

    @property
    def _graded(self) -> bool:
        return self.corpus.label == "severity"

    @cached_property
    def name(self) -> str:
        """Of its folder; it changes with the settings, and with the user's files."""
        files = {
            kind: [(Path(path).name, fingerprint(path)) for path in read_manifest(source)["path"]]
            for kind, source in self.materials.items()
        }
        # Stores are named after their corpus's path, so this text must stay as it is.
        wanted = self.corpus.simulate
        facts = wanted, self.corpus.label, files, self.seed, *wanted.factors.items()
        return f"simulated-{digest(repr(facts).encode()):016x}"

    @property
    def bytes_per_second(self) -> float:
        """Of its audio."""
        devices = map(get_device, self.corpus.simulate.device)
        rates = (
            [_MICROPHONES * _RATE]
            if self._graded
            else [d.n_channels * d.sample_rate for d in devices]
        )
        return 2 * float(np.mean(rates))

    def sketch(self) -> pd.DataFrame:
        """A manifest of the right size and shape, to plan with before anything is simulated."""
        wanted = self.corpus.simulate
        if self._graded:
            return _graded_rows(wanted.recordings)
        splits = ["train", "eval", "train", "dev"] * 2 + ["train", "eval"]
        cells = product("ABCD", splits, wanted.device, (GENUINE, REPLAY))
        rows = list(islice(cycle(cells), wanted.recordings))
        table = pd.DataFrame(rows, columns=["environment", "split", "device", "label"])
        names = f"{self.seed}-" + table.index.astype(str)
        orders = np.where(
            table["label"] == GENUINE, "0PR", np.resize(["1PR"] * 2 + ["2PR"] * 2, len(rows))
        )
        blank = dict.fromkeys(["loudspeaker", "recorder", "attack", "quality"], "")
        return table.assign(
            id=names, path=names, speaker=names, replay_order=orders, corpus=SIMULATED, **blank
        )

    def make(self, folder: Path, connect: Connect, progress: bool) -> pd.DataFrame:
        """Write the corpus, or finish it, and return its manifest."""
        if not (folder / MANIFEST_NAME).exists():
            if self._graded:
                self._write_graded(folder, progress)
            else:
                self._write_replays(folder, connect, progress)
        return read_manifest(folder)

    def _write_replays(self, folder: Path, connect: Connect, progress: bool) -> None:
        from arraytecc.simulation import simulate

        wanted = self.corpus.simulate
        with connect() as client:
            simulate(
                folder,
                recordings=wanted.recordings,
                device=wanted.device,
                replay_order=wanted.replay_order,
                duration=(wanted.duration[0], wanted.duration[-1]),
                speech=self.materials.get("speech"),
                loudspeakers=self.materials.get("loudspeakers"),
                noise=self.materials.get("noise"),
                seed=self.seed,
                client=client,
                progress=progress,
                **wanted.factors,
            )

    def _write_graded(self, folder: Path, progress: bool) -> None:
        """Voices that are slower and breathier by grade. It is no model of dysarthria."""
        from arraytecc.simulation import MicArray, Scene, Voice

        wanted = self.corpus.simulate
        table = _graded_rows(wanted.recordings)
        array = MicArray.line(_MICROPHONES, pitch=_PITCH, sample_rate=_RATE)
        scene = Scene.draw("B", array, distance=(0.5, 0.8), seed=self.seed)
        paths = [folder / name for name in table["path"]]
        with progress_bars(progress) as bars:
            for row in bars.track(list(table.itertuples()), description="simulating"):
                if paths[row.Index].exists():
                    continue
                grade = _GRADES.index(row.severity)
                rng = np.random.default_rng([self.seed, row.Index])
                voice = Voice.draw(seed=1000 * self.seed + int(row.speaker[1:]))
                voice = replace(
                    voice, tempo=voice.tempo * 0.8**grade, breath=voice.breath + 0.2 * grade
                )
                take = int(rng.integers(2**31))
                seconds = rng.uniform(wanted.duration[0], wanted.duration[-1])
                speech = voice.speak(seconds, sample_rate=_RATE, seed=take)
                heard = replace(scene, seed=take).capture(speech, after=0.1).values
                with replacing(paths[row.Index]) as partial:
                    scaled = heard.T * rng.uniform(0.1, 0.5) / np.abs(heard).max()
                    soundfile.write(partial, scaled, _RATE, "PCM_16", format="WAV")
        write_manifest(table.assign(path=paths), folder / MANIFEST_NAME)


def _graded_rows(count: int) -> pd.DataFrame:
    """Speakers of four grades, each heard in three blocks, as in UA-Speech."""
    cells = product(_BLOCK_SPLITS, range(_SPEAKERS_PER_GRADE * len(_GRADES)))
    return pd.DataFrame(
        {
            "id": f"S{speaker:02d}_{block}_{index}",
            "path": f"S{speaker:02d}/S{speaker:02d}_{block}_{index}.wav",
            "speaker": f"S{speaker:02d}",
            "severity": _GRADES[speaker % len(_GRADES)],
            "block": block,
            "split": _BLOCK_SPLITS[block],
            "corpus": SIMULATED,
        }
        for index, (block, speaker) in enumerate(islice(cycle(cells), count))
    )
