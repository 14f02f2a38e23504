"""Train what the package ships: the speech finder and the pretrained detector.

    python -m sim.pretrained DATA --out trained/

DATA holds the folders devices, speech, sounds, noise, loudspeakers and rooms/sphere7; no other
recording is read. Copy the finder to arraytecc/speech/, and the model to arraytecc/detection/. A
released finder never changes, so a new one needs a new version. It needs PyTorch.
"""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from arraytecc.batch.cluster import optional_client, run_in_order
from arraytecc.detection import detector
from arraytecc.files import refuse_existing
from arraytecc.speech import network as finder
from sim.detector.array_takes import make_array_pair
from sim.detector.assembly import train_detector
from sim.detector.finder import make_clip, train_finder
from sim.detector.material import Material
from sim.detector.takes import FEATURE, make_pair

if TYPE_CHECKING:
    from distributed import Client

Item = TypeVar("Item")

_N_CLIPS, _N_PAIRS, _N_ARRAY_PAIRS = 28_000, 14_000, 7000
_CHUNK = 250


def main(
    data: Path, out: Path, seed: int, size: float, keep_finder: bool, workers: int | None
) -> None:
    finder_file = out / finder.weights_file(FEATURE.finder).name
    for path in (finder_file, out / detector.FILE.name):
        refuse_existing(path, overwrite=False)
    out.mkdir(parents=True, exist_ok=True)
    material, weights = Material(data.absolute()), finder.weights(FEATURE.finder)
    with optional_client(None, workers, None) as client:

        def make(function: Callable[..., Item], count: int) -> list[Item]:
            return _make(client, partial(function, material, seed), round(size * count), weights)

        if not keep_finder:
            inputs, targets = map(np.stack, zip(*make(make_clip, _N_CLIPS), strict=True))
            epochs = max(12, round(0.3 / size))  # A small trial needs more, to find any speech.
            weights.update(train_finder(inputs, targets, seed=seed, epochs=epochs))
            np.savez(finder_file, **weights)  # type: ignore[arg-type]
        pairs = make(make_pair, _N_PAIRS)
        array_pairs = make(make_array_pair, _N_ARRAY_PAIRS)
    takes = [take for pair in pairs for take in pair]
    array_takes = [take for pair in array_pairs for take in pair]
    train_detector(material, takes, array_takes, seed, size).save(out / detector.FILE.name)


def _make(
    client: "Client | None", make: Callable[[int], Item], count: int, weights: dict[str, Any]
) -> list[Item]:
    def make_chunk(numbers: range) -> list[Item]:
        finder.weights(FEATURE.finder).update(weights)  # A worker has only the installed finder.
        return list(map(make, numbers))

    chunks = [range(start, min(start + _CHUNK, count)) for start in range(0, count, _CHUNK)]
    return [item for chunk in run_in_order(client, make_chunk, chunks) for item in chunk]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--seed", type=int, default=1, help="1 gives the shipped files")
    parser.add_argument("--size", type=float, default=1.0, help="a share of the data, for a trial")
    parser.add_argument("--keep-finder", action="store_true", help="use the installed finder")
    parser.add_argument("--workers", type=int)
    main(**vars(parser.parse_args()))
