"""The definitions, transcribed literally in float64. It shares no code with the package."""

import itertools

import numpy as np
from scipy.fft import dct

FS = 16000


def filters(n_subbands=40, scale="linear", fmin=10, fmax=None, bandwidth=None, fs=FS):
    fmax = fmax or fs / 2
    if scale == "linear":
        points = np.linspace(fmin, fmax, 2 * n_subbands + 1)
    else:
        mels = np.linspace(np.log(1 + fmin / 700), np.log(1 + fmax / 700), 2 * n_subbands + 1)
        points = 700 * (np.exp(mels) - 1)
        if scale == "inverse-mel":
            points = np.sort(fmin + fmax - points)
    widths = [bandwidth or points[2 * b + 2] - points[2 * b] for b in range(n_subbands)]
    return [gabor(points[2 * b + 1], widths[b], fs) for b in range(n_subbands)]


def gabor(centre, width, fs=FS):
    beta = np.sqrt(2 * np.pi) * width
    reach = int(np.ceil(fs * np.sqrt(np.log(1e6)) / beta))
    n = np.arange(-reach, reach + 1)
    h = np.exp(-((beta * n / fs) ** 2)) * np.cos(2 * np.pi * centre * n / fs)
    return h / abs(np.sum(h * np.exp(-2j * np.pi * centre * n / fs)))


def psi(y, z):
    y, z = np.pad(y, 1), np.pad(z, 1)
    return y[1:-1] * z[1:-1] - (y[2:] * z[:-2] + y[:-2] * z[2:]) / 2


def choose(outputs, operator, select, pairs):
    def level(pair):
        return operator(outputs[pair[0]], outputs[pair[1]]).sum()

    if isinstance(select, int):
        return select, select
    sign = -1 if select in ("max", "mes", "cross-max") else 1
    ranked = sorted(range(len(outputs)), key=lambda c: sign * level((c, c)))
    if select in ("max", "min"):
        return ranked[0], ranked[0]
    candidates = [tuple(ranked[:2])]
    if pairs == "all":
        candidates = list(itertools.combinations(range(len(outputs)), 2))
    if select in ("mes", "mies"):
        candidates = [(c, c) for c in ranked[:2]] + candidates
    return min(candidates, key=lambda pair: sign * level(pair))


def gram(
    x, select="max", pairs="ranked", window=0.02, hop=0.01, preemphasis=0, squared=False, **bank
):
    """Return the log frame energies, the chosen pairs and the channels' levels."""
    x = np.asarray(x, float)
    x = x - preemphasis * np.pad(x, [(0, 0), (1, 0)])[:, :-1]
    operator = np.multiply if squared else psi
    fs = bank.get("fs", FS)
    length, window, hop = x.shape[1], round(window * fs), round(hop * fs)
    rows, chosen, levels = [], [], []
    for h in filters(**bank):
        outputs = [np.convolve(channel, h) for channel in x]
        p, q = choose(outputs, operator, select, pairs)
        profile = operator(outputs[p], outputs[q])[len(h) // 2 :][:length]
        rows.append([profile[t : t + window].mean() for t in range(0, length - window + 1, hop)])
        chosen.append((p, q))
        levels.append([operator(y, y).sum() / length for y in outputs])
    return np.log(np.abs(rows) + 2.220446e-16), np.array(chosen), np.transpose(levels)


def delta(c):
    padded = np.pad(c, [(0, 0), (1, 1)], mode="edge")
    return (padded[:, 2:] - padded[:, :-2]) / 2


def cepstra(x, n_coefficients=40, normalize=None, **options):
    static = dct(gram(x, **options)[0], norm="ortho", axis=0)[:n_coefficients]
    rows = np.vstack([static, delta(static), delta(delta(static))])
    if normalize:
        rows -= rows.mean(axis=1, keepdims=True)
    return rows / rows.std(axis=1, keepdims=True) if normalize == "cmvn" else rows
