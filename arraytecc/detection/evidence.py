"""What in a recording led to its score."""

from dataclasses import dataclass

import numpy as np

from arraytecc.audio.recording import Recording
from arraytecc.dsp.signal import Floats
from arraytecc.evaluation.deciding import Measurement
from arraytecc.models.measuring import Meter, log_odds

EDGES = np.array([0, 125, 250, 500, 1000, 2000, 4000, 8000])  # Hz.
_STEPS = 8


@dataclass(frozen=True)
class Evidence:
    """The stretches that were scored, in seconds, and each octave's share of the score."""

    measured: Measurement
    threshold: float | None
    spans: Floats
    by_octave: Floats | None


def find_evidence(meter: Meter, recording: Recording, threshold: float | None = None) -> Evidence:
    """Measure a recording, and find what the score rests on."""
    feature, measured = meter.feature, meter.recording(recording)
    if measured.channels is not None:
        recording = recording.keep_channels(measured.channels)
    whole = np.array([[0, feature.restrict(recording).duration]])
    spans = feature.find_speech(recording).spans if feature.robust else whole
    shares = None if np.isnan(measured.scores[0]) else _octave_shares(meter, recording)
    return Evidence(measured, meter.threshold(threshold), spans, shares)


def _octave_shares(meter: Meter, recording: Recording) -> Floats | None:
    """Integrated gradients, from training's mean long-term spectrum to the recording's own.

    The spectrum is moved in steps, and what each octave's move adds to the score is summed. The
    shares add up to about the whole change. A feature that is no spectrum has none.
    """
    feature, centre = meter.feature, meter.member.training_range.centre
    spectrum = feature.as_spectrum()
    if spectrum is None or not len(centre) or feature.normalize:
        return None
    frames = feature.compute(recording).values.T
    hertz, to_rows = spectrum
    n_rows = len(to_rows)
    excess = np.linalg.pinv(to_rows) @ (frames[:, :n_rows].mean(axis=0) - centre[:n_rows])
    if feature.robust:
        excess -= np.median(excess)  # Its level is not the recording's own.
    octave = np.searchsorted(EDGES, hertz, side="right") - 1
    moves = np.zeros((len(EDGES) - 1, frames.shape[1]))
    moves[:, :n_rows] = [to_rows @ (excess * (octave == n)) for n in range(len(moves))]

    def score(shift: Floats) -> float:
        return float(log_odds(meter.scorer(frames + shift))[0])

    shares = np.zeros(len(moves))
    for left in (np.arange(_STEPS) + 0.5) / _STEPS:
        here, halves = -left * moves.sum(axis=0), moves / (2 * _STEPS)
        shares += [score(here + half) - score(here - half) for half in halves]
    return shares
