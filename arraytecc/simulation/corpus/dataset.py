"""A simulated corpus as a PyTorch dataset, whose takes are drawn when they are asked for."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from arraytecc.audio.recording import check_rate, whole_rate
from arraytecc.corpora.datasets import HAS_TORCH, Item, LabelledDataset, need_torch
from arraytecc.dsp.resampling import resample
from arraytecc.dsp.signal import SAMPLE_RATE
from arraytecc.errors import check_integer, check_options
from arraytecc.simulation.corpus.job import simulate
from arraytecc.simulation.corpus.options import understood
from arraytecc.simulation.corpus.planning import Take, plan
from arraytecc.simulation.corpus.rendering import render
from arraytecc.simulation.corpus.settings import Settings
from arraytecc.simulation.corpus.sources import check_sounds
from arraytecc.simulation.corpus.staging import check_rooms, stage
from arraytecc.simulation.signals import Seed, fixed_seed, generator, new_seed
from arraytecc.tables.columns import GENUINE, REPLAY, SIMULATED
from arraytecc.tables.filtering import Where, filter_rows

if TYPE_CHECKING or HAS_TORCH:
    import torch

_FOR_WRITING = ("layout", "client", "workers", "scheduler", "progress")
_DEFAULTS: Mapping[str, Any] = simulate.__kwdefaults__ or {}


class SimulatedDataset(LabelledDataset):
    """Genuine and replayed takes, drawn as `simulate` draws them and never written.

    An item holds ``samples`` (channel, time), their ``length``, an ``id``, and a ``label`` that is
    0 for genuine and 1 for a replay. The seed and the epoch fix every sample, on any number of
    loader workers. The two takes of a pair also say the same words. `rows` is a table of the
    items' classes, splits, devices and environments.

    Parameters
    ----------
    where
        Keeps some of the `rows`, as in ``"split=train"``. In every epoch a split has the same
        speakers, and it shares no speaker, room or loudspeaker with another.
    sample_rate
        The rate of the samples, in Hz.
    seed
        A number, a NumPy `Generator`, or None for a new one.
    **options
        Those of `simulate` that say what to simulate, such as `recordings` (in each epoch),
        `speech`, `device`, `duration` and `variety`.

    Examples
    --------
    >>> from torch.utils.data import DataLoader
    >>> data = SimulatedDataset(recordings=16, device="D4", duration=1.0, where="split=train")
    >>> data.set_epoch(1)
    >>> batch = next(iter(DataLoader(data, batch_size=4, collate_fn=data.collate)))
    >>> tuple(batch["samples"].shape), batch["label"].tolist()
    ((4, 7, 16000), [0, 1, 0, 1])
    """

    def __init__(
        self, *, where: Where = None, sample_rate: int = SAMPLE_RATE, seed: Seed = 0, **options: Any
    ) -> None:
        need_torch("SimulatedDataset")
        check_options("SimulatedDataset", options, set(_DEFAULTS) - set(_FOR_WRITING))
        self.sample_rate = whole_rate(sample_rate)
        settings, self._sources = understood({**_DEFAULTS, **options, "seed": fixed_seed(seed)})
        # What lies above the band that is kept need not be simulated.
        arrays = [replace(a, sample_rate=min(a.sample_rate, sample_rate)) for a in settings.device]
        self._settings = replace(settings, device=tuple(arrays), quick=True)
        # Workers that outlive an epoch see the next one through shared memory.
        self._epoch = torch.zeros((), dtype=torch.long).share_memory_()
        self._planned: tuple[int, Settings, list[Take]] | None = None

        takes = self._plan()[1]
        check_rooms(takes, self._settings)
        rates = check_sounds(self._sources.sounds())
        spoken = [rates[file.path] for own in self._sources.speech.values() for file in own]
        check_rate(min([*spoken, *(each.sample_rate for each in arrays)]), self.sample_rate)
        whole = pd.DataFrame([_lasting_cells(take, settings) for take in takes])
        self.rows = filter_rows(whole, where)
        self._places = pd.Index(whole["id"]).get_indexer(self.rows["id"])
        self._number_classes(whole, self.rows, "label", None)

    def set_epoch(self, epoch: int) -> None:
        """Give the takes of this `epoch`, counted from 0. Call it before each pass of a loader."""
        check_integer("epoch", epoch, 0, 2**62)
        self._epoch.fill_(epoch)

    def __getitem__(self, index: int) -> Item:
        settings, takes = self._plan()
        take = takes[self._places[index]]
        samples, _ = render(take, stage(take, settings), settings)
        samples = resample(samples, settings.device[take.device].sample_rate, self.sample_rate)
        return self._audio_item(index, take.id, samples, samples.shape[1])

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._epoch.share_memory_()  # A plain copy gets memory of its own, which forks must share.

    def _plan(self) -> tuple[Settings, list[Take]]:
        """This epoch's corpus: that of another seed, with the first one's splits."""
        epoch, planned = int(self._epoch), self._planned
        if planned is None or planned[0] != epoch:
            first = self._settings.seed
            seed = new_seed(generator(first, "epoch", epoch)) if epoch else first
            settings = replace(self._settings, seed=seed, split_seed=first)
            planned = self._planned = (
                epoch,
                settings,
                _with_shared_words(plan(settings, self._sources)),
            )
        return planned[1:]


def _with_shared_words(takes: list[Take]) -> list[Take]:
    """A network learns sooner from two takes that differ in nothing but the replay."""
    firsts = {take.pair: take for take in reversed(takes)}
    return [replace(t, speech=firsts[t.pair].speech, says_as=firsts[t.pair].id) for t in takes]


def _lasting_cells(take: Take, settings: Settings) -> dict[str, str]:
    """What a take is in every epoch."""
    return {
        "id": take.id,
        "label": REPLAY if take.loudspeakers else GENUINE,
        "replay_order": take.replay_order,
        "split": take.split,
        "device": settings.device[take.device].name,
        "environment": take.environment,
        "pair": str(take.pair),
        "corpus": SIMULATED,
    }
