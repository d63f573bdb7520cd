"""Run every benchmark, or some of them: make benchmark STUDY=FOLDER [PARTS="peers waits"]"""

import argparse
import tempfile
from functools import partial
from pathlib import Path

import intervals
import learning
import memory
import peers
import readers
import scale
import simulation
import waits
from cohort import write_cohort


def main(cohort: Path) -> None:
    """Run the parts that the command line names. `cohort` is an empty folder for real people."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--study", default="", help="T1D-UOM's folder")
    parser.add_argument("--cohort", default="", help="other people: plain CSV, 5-minute sensors")
    parser.add_argument("parts", nargs="*")
    arguments = parser.parse_args()
    study = Path(arguments.study)
    if arguments.cohort:
        cohort = Path(arguments.cohort).resolve()
    elif arguments.study:
        write_cohort(study, cohort)
    parts = {
        "peers": partial(peers.main, cohort),
        "waits": partial(waits.main, cohort),
        "learning": partial(learning.main, study if arguments.study else cohort),
        "intervals": partial(intervals.main, study if arguments.study else cohort, cohort),
        "demo": waits.demo,
        "memory": memory.main,
        "scale": scale.main,
        "cluster": scale.on_cluster,
        "readers": readers.main,
        "simulation": simulation.main,
    }
    chosen = arguments.parts or list(parts)
    if not set(chosen) <= set(parts):
        parser.error(f"PARTS may name: {', '.join(parts)}")
    need_people = [name for name in chosen if name in ("peers", "waits", "learning", "intervals")]
    if need_people and not any(cohort.glob("*.csv")):
        parser.error(f"{need_people[0]} needs STUDY=FOLDER, which holds T1D-UOM")
    for name in chosen:
        print(f"\n== {name}", flush=True)
        parts[name]()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
