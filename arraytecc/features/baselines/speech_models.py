"""Finding and loading wav2vec 2.0, WavLM and HuBERT models with transformers."""

import hashlib
import json
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from arraytecc.dsp.signal import SAMPLE_RATE, Floats
from arraytecc.errors import OwnCodeError, check_choice

_KINDS = ("wav2vec2", "wavlm", "hubert")
_CONFIG, _PREPROCESSOR = "config.json", "preprocessor_config.json"
_PROCESSOR = "processor_config.json"
_WEIGHTS = (".safetensors", ".bin")
_TRAINING_ONLY = {"masked_spec_embed"}  # Weights that a checkpoint may lack.
_VARIANCE_FLOOR = 1e-7  # As in transformers' own feature extractor.
_loading = threading.Lock()


def find_model(model: str, revision: str | None) -> tuple[dict[str, Any], str]:
    """A model's configuration, and its revision: a hub commit, or a digest of a folder's files."""
    files = sorted(Path(model).glob("*")) if Path(model).is_absolute() else []
    ours = [f for f in files if f.suffix in _WEIGHTS or f.name in (_CONFIG, _PREPROCESSOR)]
    return _find_model(model, revision, tuple((file, file.stat().st_ctime_ns) for file in ours))


@lru_cache(maxsize=8)
def _find_model(
    model: str, revision: str | None, files: tuple[tuple[Path, int], ...]
) -> tuple[dict[str, Any], str]:
    """The files' change times make the cache forget a folder that was written to."""
    with _explaining_failure(model):
        path = _file(model, revision, _CONFIG)
        config = json.loads(path.read_text(encoding="utf-8"))
    check_choice(f"The model_type of {model}", config.get("model_type"), _KINDS)
    if not files:
        return config, path.parent.name  # The hub's cache has a folder for each commit.
    digest = hashlib.sha256()
    for file, _ in files:
        with file.open("rb") as content:
            digest.update(hashlib.file_digest(content, "sha256").digest())
    found = digest.hexdigest()[:40]
    if revision not in (None, found):
        raise OwnCodeError(
            f"The model in {model} has changed: revision {revision} is needed, and it is {found}. "
            "Put the earlier files back, or extract and train again."
        )
    return config, found


def input_settings(model: str, revision: str | None) -> tuple[int, bool | None]:
    """A model's sample rate, and its ``do_normalize`` if only the processor's file has that right.

    Since transformers 5, that file holds the feature extractor's settings, and comes first.
    """
    with _explaining_failure(model):
        older, processor = (_json(model, revision, name) for name in (_PREPROCESSOR, _PROCESSOR))
    settings = processor.get("feature_extractor") or processor.get("audio_processor") or older
    wanted, assumed = (each.get("do_normalize", True) for each in (settings, older))
    return settings.get("sampling_rate", SAMPLE_RATE), None if wanted == assumed else wanted


def load_layer(
    model: str, revision: str, layer: int, standardize: bool | None = None
) -> Callable[[Floats], Floats]:
    """The function from samples to one layer's (unit, frame) values, loaded only once."""
    with _loading:
        return _load_layer(model, revision, layer, standardize)


@lru_cache(maxsize=2)
def _load_layer(
    model: str, revision: str, layer: int, standardize: bool | None
) -> Callable[[Floats], Floats]:
    find_model(model, revision)
    import torch
    from transformers import AutoModel

    local = Path(model).is_dir()
    with _explaining_failure(model), _quiet_transformers():
        network, report = AutoModel.from_pretrained(
            model,
            revision=None if local else revision,
            num_hidden_layers=layer,  # Later layers are neither loaded nor computed.
            output_loading_info=True,
        )
        if standardize is None:
            standardize = _json(model, revision, _PREPROCESSOR).get("do_normalize", True)
    if missing := sorted(set(report["missing_keys"]) - _TRAINING_ONLY):
        raise OwnCodeError(f"{model} lacks {len(missing)} of its weights, such as {missing[0]}.")
    if network.config.do_stable_layer_norm:  # This norm belongs after the model's last layer.
        network.encoder.layer_norm = torch.nn.Identity()
    network.adapter = None  # So does an adapter.
    network.float().eval()

    def compute(samples: Floats) -> Floats:
        if standardize:
            samples = (samples - samples.mean()) / np.sqrt(samples.var() + _VARIANCE_FLOOR)
        with torch.inference_mode():
            inputs = torch.tensor(samples[None], dtype=torch.float32)
            return network(inputs).last_hidden_state[0].numpy().T

    return compute


def _file(model: str, revision: str | None, name: str) -> Path:
    from huggingface_hub import hf_hub_download

    if Path(model).is_absolute():
        return Path(model, name)
    return Path(hf_hub_download(model, name, revision=revision))


def _json(model: str, revision: str | None, name: str) -> dict[str, Any]:
    """The settings in a file that a model may lack."""
    from huggingface_hub.errors import EntryNotFoundError

    try:
        return json.loads(_file(model, revision, name).read_bytes())
    except (FileNotFoundError, EntryNotFoundError):
        return {}


@contextmanager
def _explaining_failure(model: str) -> Iterator[None]:
    if not (find_spec("torch") and find_spec("transformers")):
        raise OwnCodeError(
            "The feature ssl needs PyTorch and transformers. Install the build of PyTorch that "
            "suits this machine (pytorch.org lists them), and then pip install '.[ssl]'."
        )
    try:
        yield
    except Exception as error:  # Each library has errors of its own for files and the network.
        cause = str(error).strip().partition("\n")[0]
        raise OwnCodeError(
            f"The speech model {model} cannot be loaded: {cause} Check its name. The first use of "
            "a name needs the network; without one, copy the model to a folder and give model=DIR."
        ) from error


@contextmanager
def _quiet_transformers() -> Iterator[None]:
    """It would show a progress bar, and list every weight of the layers that are left out."""
    from transformers.utils import logging

    verbosity, bars = logging.get_verbosity(), logging.is_progress_bar_enabled()
    logging.set_verbosity_error()
    logging.disable_progress_bar()
    try:
        yield
    finally:
        logging.set_verbosity(verbosity)
        if bars:
            logging.enable_progress_bar()
