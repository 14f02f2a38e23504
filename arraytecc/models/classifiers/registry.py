"""The kinds of classifier, by name."""

from dataclasses import fields
from pkgutil import resolve_name
from typing import Any

import numpy as np

from arraytecc.errors import check_choice, check_options
from arraytecc.models.classifiers.base import Recipe

# Each is imported when it is first asked for. So the pretrained detector plugs in from a higher
# layer, and scoring with one kind does not wait for the libraries of the others.
MODELS = {
    "gmm": "arraytecc.models.classifiers.gmm:Gmm",
    "svm": "arraytecc.models.classifiers.svm:Svm",
    "logistic": "arraytecc.models.classifiers.logistic:Logistic",
    "cnn": "arraytecc.models.classifiers.networks:Cnn",
    "lcnn": "arraytecc.models.classifiers.networks:Lcnn",
    "resnet": "arraytecc.models.classifiers.networks:Resnet",
    "beamformer": "arraytecc.models.classifiers.networks:Beamformer",
    "cldnn": "arraytecc.models.classifiers.networks:Cldnn",
    "pretrained": "arraytecc.detection.detector:Pretrained",
}


def get_recipe(name: str, options: dict[str, Any]) -> Recipe:
    """Return a kind of classifier with these options."""
    check_choice("model", name, MODELS)
    check_options(name, options, option_names(name))
    plain = {k: v.item() if isinstance(v, np.generic) else v for k, v in options.items()}
    return resolve_name(MODELS[name])(**plain)


def option_names(*names: str) -> set[str]:
    """The options of these kinds of classifier, or of all."""
    recipes = (resolve_name(MODELS[name]) for name in names or MODELS)
    return {option.name for recipe in recipes for option in fields(recipe)}
