"""What in a recording led to its score."""

from dataclasses import dataclass, replace

import numpy as np

from arraytecc.audio.cutting import Stretches, in_the_whole, only
from arraytecc.audio.recording import Recording
from arraytecc.codes import Code
from arraytecc.dsp.signal import Floats
from arraytecc.evaluation.deciding import Measurement
from arraytecc.models.judging import Heard, Judge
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
    doubtful: Stretches = ()  # What has raised the objection `mixed`.


def find_evidence(judge: Judge, meter: Meter, heard: Heard) -> Evidence:
    """Measure a recording, and find what the score rests on."""
    judged = replace(judge, memory=None).take_with(meter, heard)
    feature, measured, recording = meter.feature, judged.measured, only(*heard[:2])
    if measured.channels is not None:
        recording = recording.keep_channels(measured.channels)
    if np.isnan(measured.scores[0]):
        return Evidence(measured, judged.threshold, np.empty((0, 2)), None)
    spans = np.array(measured.judged)
    if feature.robust:
        speech = feature.find_speech(recording).spans
        spans = np.array([part for span in speech for part in in_the_whole(heard.free, *span)])
    doubtful = measured.doubtful if Code.MIXED in measured.all_objections(meter.threshold()) else ()
    return Evidence(measured, judged.threshold, spans, _octave_shares(meter, recording), doubtful)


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
