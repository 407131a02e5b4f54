"""Fails unless the bundle that `make demo` has just made is the product that the README describes.

It reads the evidence that the bundle carries, as a device does, so a lost `ffc attach` fails too.
"""

import argparse
import sys

from ffc_base.errors import InputError
from ffc_edge.model.bundle import Bundle, read_bundle
from ffc_edge.model.evidence import runs_of

STEPS = 140
MAX_EFFORT_RATIO = 1.4
# The whole built-in suite, on the plant that training did not see, through an edge process that named this model.
_TRIAL = {"suite": "standard", "built_in": True, "plant": "detailed", "device": "local", "model_confirmed": True}


def shortfalls(bundle: Bundle) -> list[str]:
    found = []
    if bundle.manifest.precision != "int8":
        found.append(f"it is {bundle.manifest.precision}, not int8")
    if bundle.spec.fence is None:
        found.append("it has no fence")
    wanted = _TRIAL | {"model_id": bundle.model_id}
    runs = [run for run in runs_of(bundle) if wanted.items() <= run.items()]
    if not runs:
        found.append("it carries no result of the built-in standard suite on the detailed plant")
    for run in runs:
        # The bench does not count a step that is "beyond the converters" as a failure. Here it is lost.
        held = sum(outcome["status"] == "pass" for outcome in run["outcomes"])
        if run["verdict"] != "pass":
            found.append(f"the bench's verdict is {run['verdict']}")
        if held != STEPS:
            found.append(f"it holds {held} of {STEPS} steps")
        if run["effort_ratio"] is None or run["effort_ratio"] > MAX_EFFORT_RATIO:
            found.append(f"its effort ratio is {run['effort_ratio']}, and the limit is {MAX_EFFORT_RATIO}")
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bundle")
    path = parser.parse_args().bundle
    try:
        found = shortfalls(read_bundle(path))
    except InputError as error:
        sys.exit(str(error))
    if found:
        sys.exit(f"{path}: {'; '.join(found)}.")
    print(f"{path} holds all {STEPS} steps at an effort ratio of at most {MAX_EFFORT_RATIO}.")
