"""The kinds of classifier, by name."""

from dataclasses import fields
from typing import Any

import numpy as np

from arraytecc.errors import check_choice, check_options
from arraytecc.models.classifiers.base import Recipe
from arraytecc.models.classifiers.gmm import Gmm
from arraytecc.models.classifiers.networks import Beamformer, Cnn, Lcnn, Resnet
from arraytecc.models.classifiers.pretrained import Pretrained
from arraytecc.models.classifiers.svm import Svm

MODELS: dict[str, type[Recipe]] = {
    "gmm": Gmm,
    "svm": Svm,
    "cnn": Cnn,
    "lcnn": Lcnn,
    "resnet": Resnet,
    "beamformer": Beamformer,
    "pretrained": Pretrained,
}


def get_recipe(name: str, options: dict[str, Any]) -> Recipe:
    """Return a kind of classifier with these options."""
    check_choice("model", name, MODELS)
    check_options(name, options, option_names(name))
    plain = {k: v.item() if isinstance(v, np.generic) else v for k, v in options.items()}
    return MODELS[name](**plain)


def option_names(*names: str) -> set[str]:
    """The options of these kinds of classifier, or of all."""
    return {option.name for name in names or MODELS for option in fields(MODELS[name])}
