"""Every benchmark, or some: make benchmark COHORT=FOLDER [PARTS="peers waits"]"""

import argparse
from functools import partial
from pathlib import Path

import peers
import readers
import scale
import simulation
import waits


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cohort", type=Path, help="a folder of people with 5-minute sensors")
    parser.add_argument("parts", nargs="*", help="peers, waits, scale, readers or simulation")
    arguments = parser.parse_args()
    parts = {
        "peers": partial(peers.main, arguments.cohort.resolve()),
        "waits": partial(waits.main, arguments.cohort.resolve()),
        "scale": scale.main,
        "readers": readers.main,
        "simulation": simulation.main,
    }
    if not arguments.cohort.is_dir() or not set(arguments.parts) <= set(parts):
        parser.error(f"give a cohort's folder, and then any of: {', '.join(parts)}")
    for name in arguments.parts or parts:
        print(f"\n== {name}", flush=True)
        parts[name]()


if __name__ == "__main__":
    main()
