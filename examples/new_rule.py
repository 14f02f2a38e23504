"""A small paper: a new selection rule, run over a corpus and compared with the rule max.

python examples/new_rule.py out/ [corpus/]
"""

import sys
from pathlib import Path

import xarray as xr

import arraytecc as at


def smoothed(levels: xr.DataArray) -> xr.DataArray:
    """Take the microphone that is strongest over five neighbouring subbands, not just in one."""
    shares = levels / levels.sum("channel")
    return shares.rolling(subband=5, center=True, min_periods=1).mean().idxmax("channel")


at.register_feature("tecc-smoothed", lambda x: at.tecc(x, select=smoothed))

out = Path(sys.argv[1])
if len(sys.argv) > 2:
    table = at.read_manifest(sys.argv[2])
else:
    print("All figures are for simulated data.")
    table = at.simulation.simulate(out / "corpus", recordings=80, device="D4", duration=1.0)

stores = at.extract(table, ["tecc-smoothed", "tecc-max"], out / "rules")
new, usual = (at.score(at.train(s, model="svm"), s, where="split=eval") for s in stores.values())
found = at.compare(new, usual).iloc[0]
print(f"EER of the new rule {found.error_a:.1%}, and of max {found.error_b:.1%}")
verdict = "better" if found.high < 0 else "worse" if found.low > 0 else "not shown to differ"
print(f"The difference lies within {found.low:+.1%} and {found.high:+.1%}: it is {verdict}.")
