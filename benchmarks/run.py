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
    parser.add_argument("--cohort", default="", help="plain CSV, from 5-minute sensors")
    parser.add_argument("parts", nargs="*", help="peers, waits, scale, readers or simulation")
    arguments = parser.parse_args()
    cohort = Path(arguments.cohort).resolve()
    parts = {
        "peers": partial(peers.main, cohort),
        "waits": partial(waits.main, cohort),
        "scale": scale.main,
        "readers": readers.main,
        "simulation": simulation.main,
    }
    chosen = arguments.parts or list(parts)
    if not set(chosen) <= set(parts):
        parser.error(f"PARTS may name: {', '.join(parts)}")
    if {"peers", "waits"} & set(chosen) and not (arguments.cohort and any(cohort.glob("*.csv"))):
        parser.error("peers and waits need COHORT=FOLDER, with a plain CSV file for each person")
    for name in chosen:
        print(f"\n== {name}", flush=True)
        parts[name]()


if __name__ == "__main__":
    main()
