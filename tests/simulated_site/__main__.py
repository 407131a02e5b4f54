"""Simulated days, one site an hour: make simulate DAYS=1. Or one seed again, with its whole story."""

import argparse
import functools
import multiprocessing
import os
import sys
import time
from collections import Counter

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from tqdm import tqdm

from simulated_site.faults import FAULTS
from simulated_site.run import simulate
from simulated_site.site import Violation

HOUR_S = 3600


def one_hour(faults, seed):
    try:
        return seed, simulate(seed, HOUR_S, faults).counts, None
    except Violation as violation:
        return seed, Counter(), str(violation).rpartition("\n")[2].strip()


def replay(seed, faults):
    try:
        outcome = simulate(seed, HOUR_S, faults, story_lines=None)
    except Violation as violation:
        print(violation)
        return 1
    print(*outcome.story, f"No invariant broke. The story's digest is {outcome.digest}.", sep="\n")
    return 0


def main():
    parser = argparse.ArgumentParser(prog="make simulate FLAGS=", description=__doc__)
    parser.add_argument("--days", type=float, default=1.0, help="default: 1")
    parser.add_argument("--first-seed", type=int, default=0, metavar="N", help="default: 0")
    parser.add_argument("--replay", type=int, metavar="SEED", help="print this seed's whole story")
    parser.add_argument("--faults", nargs="+", choices=FAULTS, metavar="NAME", help=f"of: {', '.join(FAULTS)}")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), metavar="N", help="default: all cores")
    arguments = parser.parse_args()
    if not 0 < arguments.days <= 3650 or arguments.jobs < 1:
        parser.error("--days must be above 0 and at most 3650, and --jobs at least 1")
    faults = arguments.faults or list(FAULTS)
    if arguments.replay is not None:
        return replay(arguments.replay, faults)
    seeds = range(arguments.first_seed, arguments.first_seed + max(1, round(arguments.days * 24)))
    started, counts, broken = time.monotonic(), Counter(), 0
    with multiprocessing.Pool(arguments.jobs) as pool:
        hours = pool.imap(functools.partial(one_hour, faults), seeds)
        for seed, own, failure in tqdm(
            hours, total=len(seeds), unit="hour", mininterval=1 if sys.stderr.isatty() else 120
        ):
            counts += own
            if failure:
                broken += 1
                chosen = f" --faults {' '.join(arguments.faults)}" if arguments.faults else ""
                tqdm.write(f"seed {seed}: {failure}\n  again: make simulate FLAGS='--replay {seed}{chosen}'")
                sys.stdout.flush()
    print(f"{len(seeds)} simulated hours in {time.monotonic() - started:.0f} s, with {len(faults)} kinds of fault.")
    print(", ".join(f"{count} {name}" for name, count in counts.items()))
    print(f"{broken} of {len(seeds)} seeds broke an invariant.")
    return int(broken > 0)


if __name__ == "__main__":
    sys.exit(main())
