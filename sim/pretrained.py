"""Train what the package ships: the network that finds speech, and the pretrained detector.

    python -m sim.pretrained DATA --out trained/

DATA holds the folders speech, loudspeakers and noise; no other recording is read. Copy
voicing.npz to arraytecc/audio/, and pretrained.model to arraytecc/models/classifiers/. It needs
PyTorch, and takes about forty minutes of one core.
"""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import numpy as np
from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegression

import arraytecc as at
from arraytecc.batch.cluster import optional_client, run_in_order
from arraytecc.detection import detector
from arraytecc.dsp.signal import Floats, Marks
from arraytecc.files import refuse_existing
from arraytecc.models.classifiers.archive import Arrays
from arraytecc.models.classifiers.base import DETECTION
from arraytecc.models.members import Member, Provenance
from arraytecc.models.model import Model
from arraytecc.models.training_range import TrainingRange
from arraytecc.speech import network as voicing
from sim.detector.finder import make_clip, train_finder
from sim.detector.material import Material
from sim.detector.networks import train_networks
from sim.detector.takes import make_grams

if TYPE_CHECKING:
    from distributed import Client

Item = TypeVar("Item")

THRESHOLD = 0.75  # A little above even odds, as an accepted replay costs more than a repeated word.
_N_CLIPS, _N_PAIRS, _N_HELD_OUT = 24_000, 15_000, 1500
_N_NETWORKS = 5
_N_COMPONENTS = 96


def main(data: Path, out: Path, seed: int, size: float, workers: int | None) -> None:
    for name in (voicing.weights_file(1).name, detector.FILE.name):
        refuse_existing(out / name, overwrite=False)
    out.mkdir(parents=True, exist_ok=True)
    material = Material(data.absolute())
    with optional_client(None, workers, None) as client:
        clips = _make(client, partial(make_clip, material, seed), size * _N_CLIPS)
        epochs = max(12, round(0.3 / size))  # A small trial needs more, to find any speech.
        finder = train_finder(*map(np.stack, zip(*clips, strict=True)), seed=seed, epochs=epochs)
        np.savez(out / voicing.weights_file(1).name, **finder)  # type: ignore[arg-type]
        del clips
        takes = [
            _with_labels(_make(client, partial(make_grams, part, finder, seed), size * count))
            for part, count in (
                (material, _N_PAIRS),
                (Material(material.folder, True), _N_HELD_OUT),
            )
        ]
    (grams, live), (unseen, unseen_live) = takes
    seeds = range(seed * _N_NETWORKS, (seed + 1) * _N_NETWORKS)
    arrays = _completed(train_networks(grams, live, seeds, epochs=30), unseen, unseen_live)
    member = Member(arrays, THRESHOLD, len(grams), TrainingRange.of_frames(grams, detector.FEATURE))
    Model(
        "pretrained", detector.FEATURE, "label", DETECTION, None,
        recipe=detector.Pretrained(), members={"": member},
        provenance=Provenance(simulated=True, seed=seed),
    ).save(out / detector.FILE.name)  # fmt: skip
    scores = arrays["general"][:, 0]
    rate = at.eer(scores[unseen_live], scores[~unseen_live])
    print(f"EER on simulated takes of held-out speakers: {rate:.1%}")


def _make(client: "Client | None", make: Callable[[int], Item], count: float) -> list[Item]:
    numbers = range(round(count))
    chunks = [numbers[start : start + 250] for start in numbers[::250]]
    made = run_in_order(client, lambda chunk: list(map(make, chunk)), chunks)
    return [item for chunk in made for item in chunk]


def _with_labels(pairs: list[list[Floats | None]]) -> tuple[list[Floats], Marks]:
    found = [(gram, not n) for pair in pairs for n, gram in enumerate(pair) if gram is not None]
    return [gram for gram, _ in found], np.array([live for _, live in found])


def _completed(networks: Arrays, unseen: list[Floats], live: Marks) -> Arrays:
    """Calibrate on unheard speakers, and keep their summaries for adapting."""
    odds, raw = zip(*(detector.raw_summary(networks, gram) for gram in unseen), strict=True)
    line = LogisticRegression(class_weight="balanced").fit(np.array(odds)[:, None], live)
    principal = PCA(min(_N_COMPONENTS, len(raw) - 1), svd_solver="full").fit(np.array(raw))
    arrays = networks | {
        "calibration": np.array([line.coef_.item(), line.intercept_.item()]),
        "centre": principal.mean_,
        "components": principal.components_.T / principal.explained_variance_**0.25,
    }
    general = detector.summaries(arrays, unseen).astype(np.float16)
    return arrays | {"general": general, "general_live": live}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--seed", type=int, default=1, help="1 gives the shipped files")
    parser.add_argument("--size", type=float, default=1.0, help="a share of the data, for a trial")
    parser.add_argument("--workers", type=int)
    main(**vars(parser.parse_args()))
