"""Simulate a corpus like ReMASC: four arrays, four environments, genuine speech and 1PR replays.

python sim/remasc_like.py remasc-like/ --recordings 3200 --layout remasc
"""

import argparse
import sys

from arraytecc.simulation import simulate


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("out", help="a new folder, or one to resume")
    parser.add_argument("--recordings", type=int, default=3200)
    parser.add_argument("--speech", help="a folder of speech; synthesised if left out")
    parser.add_argument("--loudspeakers", help="a folder of impulse responses")
    parser.add_argument("--noise", help="a folder of ambient noise")
    parser.add_argument("--layout", choices=["plain", "remasc"], default="plain")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int)
    table = simulate(
        device=["D1", "D2", "D3", "D4"],
        environment=["A", "B", "C", "D"],
        replay_order=["0PR", "1PR"],
        quality=["B", "C"],  # ReMASC's loudspeakers are consumer products, and none is perfect.
        duration=(1.0, 5.0),
        **vars(parser.parse_args(arguments)),
    )
    print("Simulated recordings")
    print(table.groupby(["device", "label", "environment"]).size().unstack(fill_value=0))


if __name__ == "__main__":
    try:
        main()
    except (ValueError, OSError) as error:
        sys.exit(f"Error: {error}")
