"""What stores and models keep about a recording besides its features."""

from dataclasses import dataclass

import numpy as np

from arraytecc.audio.health import measure_health
from arraytecc.audio.recording import Recording
from arraytecc.audio.speech import find_speech


@dataclass(frozen=True)
class Facts:
    """Each field is a column of a store's index. Its default means that it is not known."""

    sample_rate: int = 0
    level: float = np.nan  # RMS over all channels without the offset, in dB of full scale.
    speech: float = np.nan  # Seconds.


def measure_facts(recording: Recording) -> Facts:
    """Measure a recording of any length."""
    power = np.mean(measure_health(recording).rms ** 2)
    level = float(10 * np.log10(power + 1e-20))
    return Facts(recording.sample_rate, level, find_speech(recording).seconds)
