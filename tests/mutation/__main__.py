"""Fails if fewer than 95 % of the mutants die, or if a survivor is not explained in survivors.toml."""

import sys
import tomllib
from pathlib import Path

from mutation import constants, functions

_LEAST_KILLED = 0.95


def main():
    entries = tomllib.loads(Path(__file__).with_name("survivors.toml").read_text()).get("survivor", [])
    explained = {(entry["file"], line) for entry in entries for line in entry["lines"]}
    mutants = []
    for what, source in (("functions", functions), ("constants", constants)):
        print(f"Mutating the {what} ...", flush=True)
        own = list(source.mutants())
        print(f"  {sum(mutant.is_killed for mutant in own)} of {len(own)} died.", flush=True)
        mutants += own
    survivors = {(mutant.file, mutant.line) for mutant in mutants if not mutant.is_killed}
    for words, rows in (("SURVIVED", survivors - explained), ("explained, but gone", explained - survivors)):
        for file, line in sorted(rows):
            print(f"{words}: {file}: {line}")
    killed = sum(mutant.is_killed for mutant in mutants)
    print(f"{killed} of {len(mutants)} mutants died ({killed / len(mutants):.1%}).")
    print(f"{len(survivors - explained)} survivors have no explanation.")
    return int(killed < _LEAST_KILLED * len(mutants) or survivors != explained)


if __name__ == "__main__":
    sys.exit(main())
