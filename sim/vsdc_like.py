"""Simulate a corpus like VSDC: 0PR, 1PR and 2PR commands indoors, on one microphone at 96 kHz.

python sim/vsdc_like.py vsdc-like/ --recordings 1200
"""

import argparse
import sys

from arraytecc.simulation import MicArray, simulate


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("out", help="a new folder, or one to resume")
    parser.add_argument("--recordings", type=int, default=1200)
    parser.add_argument("--speech", help="a folder of speech; synthesised if left out")
    parser.add_argument("--loudspeakers", help="a folder of impulse responses")
    parser.add_argument("--noise", help="a folder of ambient noise")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int)
    table = simulate(
        device=MicArray([(0, 0, 0)], sample_rate=96000, name="microphone"),
        environment=["B", "C"],
        replay_order=["0PR", "1PR", "2PR"],
        quality=["B", "C"],
        duration=(2.0, 4.0),
        **vars(parser.parse_args(arguments)),
    )
    print("Simulated recordings")
    print(table.groupby(["split", "replay_order"]).size().unstack(fill_value=0))


if __name__ == "__main__":
    try:
        main()
    except (ValueError, OSError) as error:
        sys.exit(f"Error: {error}")
