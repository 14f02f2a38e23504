"""A scikit-learn transformer."""

import io
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, TransformerMixin

from arraytecc.audio.reading import read
from arraytecc.audio.recording import from_array
from arraytecc.corpora.manifest import read_manifest
from arraytecc.corpora.rows import manifest_rows, open_row
from arraytecc.dsp.signal import Floats
from arraytecc.errors import InputError
from arraytecc.features import own
from arraytecc.features.base import Feature
from arraytecc.features.registry import get_feature
from arraytecc.models.classifiers.examples import recording_statistics


class FeatureTransformer(TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Turn recordings into the mean and the deviation of each row of a feature, for scikit-learn.

    The input is a list of files or of recordings, or a manifest. With `sample_rate` it may also
    be an array (recording, channel, time), or a list of arrays. `options` are those of
    `get_feature`. Nothing is learnt, so `fit` only checks the settings.

    `feature` is a name, or the result of `get_feature`.

    >>> FeatureTransformer("tecc-max", options={"deltas": 0}).fit_transform(["command.wav"]).shape
    (1, 80)
    """

    _n_own_rows = 0

    def __init__(
        self,
        feature: str = "tecc-max",
        *,
        options: Mapping[str, Any] | None = None,
        sample_rate: int | None = None,
    ) -> None:
        self.feature, self.options, self.sample_rate = feature, options, sample_rate

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the settings.

        `X` and `y` are ignored; scikit-learn passes them.
        """
        self._settings()
        return self

    def transform(self, X: Any) -> Floats:
        """Return (recording, statistic): every row's mean, then every row's deviation.

        `X` is a list of files or of recordings, a manifest, or an array of samples.
        """
        feature = self._settings()
        rows = [recording_statistics(feature(x).values.T) for x in self._recordings(X)]
        if not rows:
            raise InputError("There are no recordings to transform.")
        if isinstance(feature, own.OwnFeature):  # Only its results show its size.
            self._n_own_rows = len(rows[0]) // 2
            feature = replace(feature, n_rows=self._n_own_rows // (1 + feature.deltas))
        # A fixed statistic varies only by rounding, which a scaler would blow up into noise.
        fixed = feature.fixed_statistics.ravel()
        return np.where(np.isnan(fixed), rows, fixed)

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[np.object_]:
        """The names of the columns.

        `input_features` is ignored; scikit-learn passes it.
        """
        rows = range(len(self._settings().axis.values) or self._n_own_rows)
        return np.array([f"{kind}{row}" for kind in ("mean", "std") for row in rows], object)

    def _settings(self) -> Feature:
        return get_feature(self.feature, **self.options or {})

    def _recordings(self, given: Any) -> Iterable[xr.DataArray]:
        if isinstance(given, pd.DataFrame):
            given = given.rename(columns=lambda name: str(name).strip().lower())
        if isinstance(given, pd.DataFrame) and "path" in given:
            # A resample may hold a row twice, so the ids are replaced.
            table = read_manifest(given.assign(id=range(len(given))))
            return (open_row(row).to_xarray() for row in manifest_rows(table))
        one_recording = isinstance(given, xr.DataArray) and given.dims[0] in ("channel", "time")
        if one_recording or isinstance(given, str | os.PathLike):
            raise InputError("The transformer takes several recordings; put one in a list.")
        return map(self._recording, given.to_numpy() if isinstance(given, pd.DataFrame) else given)

    def _recording(self, item: Any) -> xr.DataArray:
        if isinstance(item, xr.DataArray):
            return item
        if isinstance(item, io.IOBase) and item.seekable():
            item.seek(0)  # Cross-validation reads each recording several times.
        if isinstance(item, str | os.PathLike | bytes) or hasattr(item, "read"):
            return read(item)
        if np.asarray(item).dtype.kind in "OU":  # One file for each microphone, or a table's row.
            return self._recording(*item) if len(item) == 1 else read(list(item))
        if self.sample_rate is None:
            raise InputError("Plain arrays do not say their rate; give sample_rate.")
        return from_array(item, sample_rate=self.sample_rate)

    def __getstate__(self) -> dict[str, Any]:
        """A parallel search may turn to any registered feature, in a process that has none."""
        return super().__getstate__() | {"functions": own.packed()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        own.receive(state.pop("functions", {}))
        super().__setstate__(state)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.requires_fit = tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = tags.input_tags.string = True
        return tags
