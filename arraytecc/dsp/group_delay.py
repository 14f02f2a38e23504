"""The modified group delay of frames, which needs no unwrapping of the phase."""

import numpy as np
from scipy import fft

from arraytecc.dsp.cepstrum import log_energy
from arraytecc.dsp.signal import Floats
from arraytecc.dsp.spectrum import power


def modified_group_delay(frames: Floats, rho: float, gamma: float, lifter: int | None) -> Floats:
    """From (frame, n_fft) to (bin, frame), in float64.

    With `rho` and `gamma` at 1 and no `lifter`, this is the plain group delay in samples.
    """
    # A small gamma magnifies the rounding of values near zero far beyond what float32 can bear.
    frames = frames.astype(np.float64, copy=False)
    n_fft = frames.shape[1]
    plain, ramped = fft.rfft(frames), fft.rfft(frames * np.arange(n_fft))
    delay = plain.real * ramped.real + plain.imag * ramped.imag
    log_power = log_energy(power(plain))
    if lifter is not None:
        cepstra = fft.irfft(log_power, n_fft)
        cepstra[:, lifter : n_fft - lifter + 1] = 0
        log_power = fft.rfft(cepstra).real
    delay *= np.exp(-rho * log_power)
    return np.copysign(np.abs(delay) ** gamma, delay).T
