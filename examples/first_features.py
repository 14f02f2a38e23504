"""From a recording to TECC and CTECC, one stage at a time, and a picture of the selection.

python examples/first_features.py picture.png [recording.wav]
"""

import sys

import xarray as xr
from matplotlib.figure import Figure

import arraytecc as at
from arraytecc.simulation import Chain, MicArray, Scene, Voice


def simulated_recording() -> xr.DataArray:
    speech = Voice.draw(seed=3).speak(2.0, sample_rate=16000)
    room = Scene.draw("B", MicArray.device("D4"), seed=1)
    return Chain(room).apply(speech, before=0.1, after=0.2, level_db=-30)


picture, *files = sys.argv[1:] or sys.exit(__doc__)
x = at.read(files) if files else simulated_recording()

print("subbands", dict(at.subbands(x).sizes))
selection = at.select_channels(x, select="max")
print("chosen  ", selection.selected.values)
print("TECC    ", dict(at.tecc(x, select="max").sizes))
print("CTECC   ", dict(at.ctecc(x, select="mies").sizes))

figure = Figure(figsize=(10, 3.4), layout="constrained")
left, right = figure.subplots(1, 2, width_ratios=[2.2, 1], sharey=True)
at.plots.gram(at.teager_gram(x), ax=left)
left.set_title("Teager-gram" if files else "Teager-gram of a simulated 7-microphone recording")
at.plots.selection_map(selection, ax=right).set_ylabel("")
with open(picture, "xb") as file:  # noqa: PTH123
    figure.savefig(file, format="png", dpi=90)
