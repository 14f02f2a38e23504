"""Simulating a labelled replay corpus on a dask cluster."""

import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from arraytecc.batch.cluster import check_cluster, dask_client, run_tasks
from arraytecc.batch.watching import count_threads
from arraytecc.corpora.manifest import MANIFEST_NAME, read_manifest
from arraytecc.corpora.paths import check_name
from arraytecc.errors import InputError, some, warn
from arraytecc.files import PathLike, as_path, check_space
from arraytecc.locks import owning
from arraytecc.progress import progress_bars
from arraytecc.simulation.arrays import MicArray
from arraytecc.simulation.corpus import storing
from arraytecc.simulation.corpus.options import ALL_DEVICES, ALL_ENVIRONMENTS, understood
from arraytecc.simulation.corpus.planning import SPLITS, Take, plan
from arraytecc.simulation.corpus.rendering import write_takes
from arraytecc.simulation.corpus.settings import Layout, Settings
from arraytecc.simulation.corpus.sources import check_sounds
from arraytecc.simulation.corpus.staging import check_rooms
from arraytecc.simulation.signals import Span

if TYPE_CHECKING:
    from distributed import Client

_LARGEST_BATCH = 8
_SAMPLE_BYTES = 2


def simulate(
    out: PathLike,
    *,
    recordings: int = 600,
    speech: PathLike | None = None,
    loudspeakers: PathLike | None = None,
    recorders: PathLike | None = None,
    noise: PathLike | None = None,
    rooms: PathLike | Sequence[Any] | Mapping[str, Any] | None = None,
    t60: float | Span | None = None,
    device: PathLike | MicArray | Sequence[PathLike | MicArray] = ALL_DEVICES,
    environment: str | Sequence[str] = ALL_ENVIRONMENTS,
    replay_order: str | Sequence[str] = ("0PR", "1PR", "2PR"),
    quality: str | Sequence[str] = ("A", "B", "C"),
    duration: float | Span = (1.5, 3.0),
    level_db: float | Span = (-40.0, -28.0),
    layout: Layout = "plain",
    true_sources: bool = False,
    variety: bool = False,
    snr_db: float | Span | None = None,
    distance: float | Span | None = None,
    mismatch_db: float | None = None,
    clean_copies: float = 0.0,
    seed: int = 0,
    client: "Client | None" = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Write genuine and replayed array recordings to the folder `out`; return their manifest.

    Train, dev and eval share no speaker, room, recorder or loudspeaker, unless you give too few
    `rooms`, which brings a warning. The same call resumes an unfinished job, and gives the same
    samples on any number of workers.

    Parameters
    ----------
    recordings
        The number of files. Half are genuine, and the replay orders share the rest.
    speech, loudspeakers, recorders, noise
        Folders or manifests of your own speech, impulse responses and noise; by default all
        are generated. A speaker is a subfolder, or a file's name up to the first - or _.
    rooms
        Your own, in place of generated ones. In a `Room` the positions are drawn. A `Scene`, a
        `Response` or a pyroomacoustics room brings its own positions and array. Give a list of
        those, or a folder, a manifest or a SOFA file of measured responses. A dict names the
        room that each of its values is in.
    t60
        The reverberation time of the generated rooms in seconds: a number or a range. The outdoor
        environment has no walls, so it is then left out unless you name it.
    device
        One or more of ``"D1"`` to ``"D4"``, of your own `MicArray`, or of CSV files
        with the columns x, y and z in metres.
    environment
        One or more of ``"A"`` (outdoors), ``"B"`` (quiet room), ``"C"`` (lounge), ``"D"`` (car).
    replay_order
        One or more of ``"0PR"`` (genuine), ``"1PR"`` and ``"2PR"``.
    quality
        The classes of generated loudspeakers and recorders: A is perfect, B high and C low.
    duration, level_db
        A file's length in seconds and RMS level in dB of full scale: a number or a range.
    layout
        ``"remasc"`` arranges the files as ReMASC does, with its ``meta.csv`` lists.
    true_sources
        Talkers and loudspeakers aim each frequency as real ones do, heads sway, and rooms
        absorb more treble than bass.
    variety
        Both classes get shifted voices and the faults of real devices, from colouring and noise
        suppression to codecs. Generated loudspeakers are then small and ragged, of any `quality`.
    snr_db, distance
        How far the ambient noise at the array is below the speech, in dB, and the metres from the
        talker or loudspeaker to the array. Each is a number or a range, in place of the
        environment's own. The two recordings of a pair share them.
    mismatch_db
        Each pair of recordings gets microphones whose sensitivities are drawn up to this many dB
        apart. Their own noise is added afterwards, so a weak microphone is a noisier one.
    clean_copies
        The share of replays, from 0 to 1, in which the attacker plays a file of the speech itself,
        such as a voice message, and has made no recording in a room.
    seed
        The same seed gives the same samples.
    progress
        Whether to show progress bars.
    client, workers, scheduler
        A dask client, a number of local processes, or a scheduler's address; one at most.

    Examples
    --------
    >>> table = simulate("simulated/", recordings=12, device="D4", duration=1.0)
    """
    given = dict(locals())
    check_cluster(client, workers, scheduler)
    folder = _output_folder(out, [speech, loudspeakers, recorders, noise, rooms])
    settings, sources = understood(given)
    stored = settings.stored() | sources.stored(), sources.contents()
    storing.check_folder(folder, *stored)
    takes = plan(settings, sources)
    check_rooms(takes, settings)
    _check_ahead(folder, settings, takes, progress)

    with owning(folder):
        storing.check_folder(folder, *stored)  # Another job may have come and gone meanwhile.
        storing.write_settings(folder, *stored)
        finished = set(storing.read_journal(folder))
        if pending := [take for take in takes if take.id not in finished]:
            with dask_client(client, workers=workers, scheduler=scheduler) as cluster:
                _run(cluster, folder, settings, pending, progress)
        storing.write_lists(folder, settings, takes)
    table = read_manifest(folder / MANIFEST_NAME)
    _warn_of_surprises(table, takes)
    return table


def _output_folder(out: PathLike, inputs: list[object]) -> Path:
    folder = as_path(out).resolve()
    check_name(folder)
    for source in inputs:
        if isinstance(source, str | os.PathLike) and folder.is_relative_to(
            as_path(source).resolve()
        ):
            raise InputError(
                f"{out} is inside {source}, where its recordings would be taken for input. "
                "Choose a folder elsewhere."
            )
    return folder


def _check_ahead(folder: Path, settings: Settings, takes: list[Take], progress: bool) -> None:
    """Check the disk and the user's files for the recordings that are still to be written."""
    missing = [take for take in takes if not (folder / take.path(settings)).exists()]
    arrays = (settings.device[take.device] for take in missing)
    per_second = sum(_SAMPLE_BYTES * array.n_channels * array.sample_rate for array in arrays)
    check_space(folder, per_second * sum(settings.duration) / 2)
    paths = sorted({file.path for take in missing for file in (take.speech, take.noise) if file})
    with progress_bars(progress and bool(paths)) as bars:
        check_sounds(bars.track(paths, description="checking files"))


def _run(
    cluster: "Client", folder: Path, settings: Settings, pending: list[Take], progress: bool
) -> None:
    size = min(_LARGEST_BATCH, 1 + len(pending) // (4 * count_threads(cluster)))
    batches = (pending[start : start + size] for start in range(0, len(pending), size))
    total = settings.recordings
    with progress_bars(progress) as bars:
        bar = bars.add_task("simulating", total=total, completed=total - len(pending))
        for _, rows in run_tasks(cluster, partial(write_takes, folder, settings), batches):
            storing.append_journal(folder, rows)
            bars.advance(bar, len(rows))


def _warn_of_surprises(table: pd.DataFrame, takes: list[Take]) -> None:
    used = {take.split for take in takes}
    if empty := [split for split in SPLITS if split not in used]:
        warn(f"There are too few recordings for {' and '.join(empty)}; 6 fill every split.")
    split_of = {take.positions[-1].room: take.split for take in takes if take.positions}
    borrowers = {
        take.split
        for take in takes
        if any(split_of.get(each.room, take.split) != take.split for each in take.positions)
    }
    if borrowers and len(split_of) >= len(SPLITS):  # With fewer, there has been a warning.
        warn(
            f"The attacker records in another split's room for {some(sorted(borrowers))}, for want "
            "of a second room of its own. Six rooms avoid this."
        )
    if "turned_down_db" in table and (count := (table["turned_down_db"] != "0").sum()):
        warn(
            f"{count:,} of {len(table):,} recordings were turned down so as not to clip, by the "
            "amounts in the column turned_down_db. A lower level_db avoids this."
        )
