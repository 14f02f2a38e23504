"""Extract, train, score and evaluate, on your corpus or on a small simulated one.

python examples/detect_replay.py out/ [corpus/]
"""

import sys
from pathlib import Path

import arraytecc as at

out = Path(sys.argv[1])
if len(sys.argv) > 2:
    table = at.read_manifest(sys.argv[2])
else:
    print("All figures are for simulated data.")
    table = at.simulation.simulate(out / "corpus", recordings=200, device="D4", duration=1.0)

store = at.extract(table, "tecc-max", out / "features")
model = at.train(store, out / "replay.model", components=8)
scores = at.score(model, store, where="split=eval")
print(at.evaluate(scores)[["n_genuine", "n_replay", "eer", "eer_low", "eer_high"]])
