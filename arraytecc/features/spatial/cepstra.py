"""TECC that uses the whole array: after delay-and-sum, or with spatial rows."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from arraytecc.audio.recording import Recording
from arraytecc.codes import Code
from arraytecc.dsp.alignment import delay_and_sum, equalized
from arraytecc.dsp.directness import N_ROWS, ROW_NAMES, spatial_rows
from arraytecc.dsp.signal import Floats, Signal
from arraytecc.errors import InputError, check_choice, check_number, warn
from arraytecc.features.base import Analysis, Axis
from arraytecc.features.teager.pipeline import Tecc

_STRETCH = 6.0  # Seconds over which a source is taken to stay in its place.


@dataclass(frozen=True, kw_only=True)
class TeccBeamformed(Tecc):
    """TECC of the mean of the channels, each shifted by its arrival time."""

    family = "tecc_beamformed"
    long_name = "TECC after delay-and-sum"
    needs_whole, selects = True, False

    def _analyse(self, signal: Signal, recording: Recording) -> Analysis:
        beam = delay_and_sum(signal, self.arrivals(signal))
        mono = replace(recording, channels=np.arange(1), kept=None)
        return Analysis(super()._analyse(beam, mono).values)

    @property
    def versions(self) -> dict[str, bool]:
        return super().versions | {"aligner": True}

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.select != "max":
            raise InputError("tecc-beamformed adds the channels up, so it takes no select.")


@dataclass(frozen=True, kw_only=True)
class TeccSpatial(Tecc):
    """TECC with its deltas, and then the rows of `dsp.directness`, which are never normalised.

    `equalize` first brings the channels to one level, so that no microphone's gain matters.
    """

    family = "tecc_spatial"
    long_name = "TECC and spatial rows"
    spatial = needs_whole = True
    any_rate = False

    equalize: bool = False

    def _analyse(self, signal: Signal, recording: Recording) -> Analysis:
        if signal.n_channels < 2:
            raise InputError("tecc-spatial compares microphones, and the recording has only one.")
        if self.equalize:  # Work that other features share is of the channels as they were.
            signal, recording = equalized(signal), replace(recording, kept=None)
        tecc, framing = self._plain._analyse(signal, recording), self.framing
        assert tecc.selection is not None
        if tecc.selection.energy.any(axis=1).sum() == 1:
            warn("Only one channel is alive, so the spatial rows are 0.", Code.ONE_CHANNEL)
        count = tecc.values.shape[1]
        n_parts = max(1, round(count * framing.hop / framing.sample_rate / _STRETCH))
        rows = [
            spatial_rows(
                signal.read(first * framing.hop, (last - 1) * framing.hop + framing.window),
                framing,
            )
            for first, last in pairwise(np.linspace(0, count, n_parts + 1).astype(int).tolist())
        ]
        return replace(tecc, values=np.vstack([tecc.values, np.hstack(rows)]))

    def finish(self, static: Floats) -> Floats:
        return np.vstack([self._plain.finish(static[:-N_ROWS]), static[-N_ROWS:]])

    @cached_property
    def _plain(self) -> Tecc:
        return Tecc(**{name: value for name, value in self.options.items() if name != "equalize"})

    @cached_property
    def static_axis(self) -> Axis:
        return Axis("coefficient", np.arange(len(self._plain.static_axis.values) + N_ROWS))

    @cached_property
    def axis(self) -> Axis:
        orders = ("c", "delta c", "delta-delta c")[: 1 + self.deltas]
        cepstra = [f"{order}{n}" for order in orders for n in self._plain.static_axis.values]
        names = (*cepstra, *ROW_NAMES)
        return Axis("coefficient", np.arange(len(names)), row_names=names)

    @property
    def fixed_statistics(self) -> Floats:
        spatial = np.full((2, N_ROWS), np.nan)
        spatial[0, np.char.startswith(ROW_NAMES, "drr_centred")] = 0
        return np.hstack([self._plain.fixed_statistics, spatial])

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("equalize", self.equalize, (False, True))
        check_number("window, for tecc-spatial,", self.window, 0.008, 0.5, "seconds")
