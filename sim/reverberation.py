"""Draw what reverberation and replay do to Teager energy, from simulated signals.

python sim/reverberation.py figures/ [--speech utterance.wav]

echo.png and rooms.png follow Fig. 4 and 5 of Kamble and Patil, "Analysis of reverberation via
Teager energy features for replay spoof speech detection" (2019). orders.png and spectra.png
follow Fig. 4.1 and 4.2 of Therattil, "Significance of Teager energy operator for speech
applications" (2022).
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from scipy import signal

import arraytecc as at
from arraytecc.dsp.resampling import resample
from arraytecc.plots.canvas import check_figure_path, save_figure
from arraytecc.simulation import Chain, MicArray, Replay, Room, Scene, Transducer, Voice

RATE = 16000
SEGMENT = 0.04  # Seconds: a few pitch periods.
MICROPHONE = MicArray([(0, 0, 0)], sample_rate=RATE)
ROOMS = {
    "balcony": Room((20, 20, 10), t60=0, ground=0.5),
    "bedroom": Room((3.5, 3, 2.5), t60=0.35),
    "canteen": Room((20, 14, 4), t60=1.0),
    "office": Room((5, 4, 2.7), t60=0.5),
}


def scene_in(room: str, spot: int) -> Scene:
    """A microphone 0.8 m from the source, without noise, so that only the room differs."""
    x, y, _ = np.multiply(ROOMS[room].size, 0.4 - 0.07 * spot)
    return Scene(ROOMS[room], (x, y, 1.4), MICROPHONE.at((x + 0.7, y + 0.2, 1.1)), seed=spot)


def hear(speech: xr.DataArray, rooms: list[str]) -> xr.DataArray:
    """Speak in the first room, and replay in each of the others through a good loudspeaker."""
    *earlier, last = (scene_in(room, len(rooms) - 1 - n) for n, room in enumerate(rooms))
    loudspeaker = Transducer.loudspeaker("B", seed=1)
    chain = Chain(last, replays=[Replay(scene, loudspeaker=loudspeaker) for scene in earlier])
    heard = chain.apply(speech, after=0, level_db=-30)[0]
    return heard / abs(heard).max()


def loudest_segment(speech: xr.DataArray) -> slice:
    """The times of the loudest stretch, which is a vowel."""
    power = signal.fftconvolve(speech.values[0] ** 2, np.ones(round(SEGMENT * RATE)), "same")
    centre = float(speech["time"][power.argmax()])
    return slice(centre - SEGMENT / 2, centre + SEGMENT / 2)


def echo_figure() -> Figure:
    """Glottal impulses ring a resonance; an echo adds a Teager pulse between each two."""
    ms = np.arange(round(SEGMENT * RATE)) / RATE * 1000
    impulses = np.where(np.arange(len(ms)) % 160 == 16, 1.0, 0.0)
    ringing = np.exp(-ms / 0.8) * np.sin(2 * np.pi * ms)  # 1 kHz.
    echo = np.zeros(len(ms))
    echo[[0, 72]] = 1.0, 0.6
    direct = np.convolve(impulses, ringing)[: len(ms)]
    echoed = np.convolve(direct, echo)[: len(ms)]
    panels = {
        "(a) Train of impulses": impulses,
        "(b) Damped sinusoid": ringing,
        "(c) Direct sound: a * b": direct,
        "(d) Teager energy of c": at.teager(direct),
        "(e) Direct path and one echo": echo,
        "(f) Direct sound, as in c": direct,
        "(g) Reverberant sound: e * f": echoed,
        "(h) Teager energy of g": at.teager(echoed),
    }
    figure = _figure("An echo adds Teager pulses")
    for ax, (title, values) in zip(
        figure.subplots(4, 2, sharex=True).T.flat, panels.items(), strict=True
    ):
        ax.plot(ms, values, linewidth=1)
        ax.set_title(title, loc="left")
    figure.supxlabel("time [ms]")
    return figure


def rooms_figure(speech: xr.DataArray) -> Figure:
    """The same vowel, recorded and replayed in each of four places."""
    vowel = loudest_segment(speech)
    panels = {"Dry speech": speech[0] / abs(speech).max()}
    panels |= {f"Recorded and replayed: {room}": hear(speech, [room, room]) for room in ROOMS}
    figure = _figure("Teager energy of one vowel, by room")
    for ax, (title, sound) in zip(figure.subplots(5, sharex=True), panels.items(), strict=True):
        energy = at.teager(sound).sel(time=vowel)
        ax.plot(1000 * (energy["time"] - vowel.start), energy / energy.max(), linewidth=1)
        ax.set_title(title, loc="left")
    figure.supxlabel("time [ms]")
    figure.supylabel("Teager energy, relative to its peak")
    return figure


def replay_orders(speech: xr.DataArray) -> dict[str, xr.DataArray]:
    """The same speech as a 0PR, a 1PR and a 2PR, each last heard in the office."""
    return {
        "0PR": hear(speech, ["office"]),
        "1PR": hear(speech, ["bedroom", "office"]),
        "2PR": hear(speech, ["bedroom", "canteen", "office"]),
    }


def orders_figure(speech: xr.DataArray) -> Figure:
    """Waveforms beside their Teager energy."""
    figure = _figure("Waveform and Teager energy, by replay order")
    rows = figure.subplots(3, 2, sharex=True, sharey="col")
    for (left, right), (order, sound) in zip(rows, replay_orders(speech).items(), strict=True):
        left.plot(sound["time"], sound, linewidth=0.5)
        left.set(title=order, ylabel="amplitude")
        right.plot(sound["time"], at.teager(sound), linewidth=0.5, color="C1")
        right.set(title=order, ylabel="Teager energy")
    figure.supxlabel("time [s]")
    return figure


def spectra_figure(speech: xr.DataArray) -> Figure:
    """Power spectra with and without the operator."""
    figure = _figure("Power spectral density at a peak amplitude of 1")
    axes = figure.subplots(3, sharex=True, sharey=True)
    for ax, (order, sound) in zip(axes, replay_orders(speech).items(), strict=True):
        for label, values in {"signal": sound, "its Teager energy": at.teager(sound)}.items():
            frequencies, density = signal.welch(values.values, RATE, nperseg=256)
            ax.plot(frequencies, 10 * np.log10(density), label=label)
        ax.set(title=order, ylabel="power [dB/Hz]")
    axes[0].legend()
    figure.supxlabel("frequency [Hz]")
    return figure


def _figure(title: str) -> Figure:
    figure = Figure(figsize=(10, 7.5), layout="constrained")
    figure.suptitle(f"{title} (simulated)")
    return figure


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("out", type=Path, help="the folder for the figures")
    parser.add_argument("--speech", help="an utterance, whose first 3 s are used")
    parser.add_argument("--overwrite", action="store_true", help="replace figures that exist")
    options = parser.parse_args(arguments)
    paths = [options.out / f"{name}.png" for name in ("echo", "rooms", "orders", "spectra")]
    for path in paths:
        check_figure_path(path, overwrite=options.overwrite)

    speech = Voice(pitch=100).speak(1.5, sample_rate=RATE)
    if options.speech:
        own = at.read(options.speech)[:1].sel(time=slice(0, 3))
        speech = at.from_array(resample(own.values, own.sample_rate, RATE), sample_rate=RATE)
    figures = [echo_figure(), rooms_figure(speech), orders_figure(speech), spectra_figure(speech)]
    for figure, path in zip(figures, paths, strict=True):
        save_figure(figure, path, overwrite=options.overwrite)
        print(path)


if __name__ == "__main__":
    try:
        main()
    except (ValueError, OSError) as error:
        sys.exit(f"Error: {error}")
