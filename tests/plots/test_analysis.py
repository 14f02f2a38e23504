import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import arraytecc as at
from tests.signals import recording

TONE = at.from_array(0.5 * np.cos(2 * np.pi * 1000 * np.arange(8000) / 16000), sample_rate=16000)


def test_the_filterbank_peaks_at_its_centres():
    ax = Figure().subplots()
    assert at.plots.filterbank(n_subbands=10, fmin=0, ax=ax) is ax
    peaks = [line.get_xdata()[line.get_ydata().argmax()] for line in ax.lines]
    assert_allclose(peaks[2:-2], 400 + 800 * np.arange(2, 8), atol=4)


def test_a_tones_teager_energy_is_flat_and_its_square_is_not():
    axes = at.plots.energy_profiles(TONE, frequency=1000, axes=Figure().subplots(3))
    _, teager, squared = (ax.lines[0].get_ydata()[200:-200] for ax in axes)
    assert_allclose(teager, 0.25 * np.sin(np.pi / 8) ** 2, rtol=1e-4)
    assert np.ptp(squared) == pytest.approx(0.25, rel=1e-3)


def test_the_three_grams_put_a_tone_at_its_frequency():
    for ax in at.plots.compare_grams(TONE, axes=Figure().subplots(1, 3)):
        mesh = ax.collections[0]
        row = mesh.get_array().mean(axis=1).argmax()
        assert mesh.get_coordinates()[row : row + 2, 0, 1].mean() == pytest.approx(1000, abs=110)
        assert ax.get_ylabel().endswith("(Hz)")


def test_the_operator_takes_a_tone_out_of_the_spectrum():
    signal, energy = at.plots.power_spectra(TONE, ax=Figure().subplots()).lines
    peak = signal.get_ydata().argmax()
    assert signal.get_xdata()[peak] == 1000
    assert energy.get_ydata()[peak] < signal.get_ydata()[peak] - 60


def test_the_selection_map_marks_the_chosen_channels():
    selection = at.select_channels(recording().sel(channel=[1, 3]))
    ax = at.plots.selection_map(selection, ax=Figure().subplots())
    marks = ax.collections[1].get_offsets()
    assert_allclose(np.array([1, 3])[marks[:, 0].astype(int)], selection.selected)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["1", "3"]


def test_xarrays_own_plot_labels_its_axes():
    ax = Figure().subplots()
    at.teager_gram(recording()).plot(ax=ax)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("time [s]", "subband [Hz]")
