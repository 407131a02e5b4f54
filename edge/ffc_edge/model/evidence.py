"""The bench results and the proof that a bundle carries, and whether they are what a site asks for."""

from typing import Any

from ffc_base import schema
from ffc_base.errors import InputError
from ffc_edge.model.bundle import BENCH, PROOF, Bundle
from ffc_edge.model.site import Flashing

FORMAT = 2
PROOF_FORMAT = 1


def runs_of(bundle: Bundle) -> list[dict[str, Any]]:
    table, place = bundle.table(BENCH) or {}, f"{bundle.source}: {BENCH}"
    schema.require_known_format(table, place, FORMAT)
    runs = table.get("runs", [])
    if not isinstance(runs, list) or not all(isinstance(run, dict) for run in runs):
        raise InputError(f"{place}: runs: must be a list of results")
    return runs


def proof_of(bundle: Bundle) -> dict[str, Any] | None:
    proof, place = bundle.table(PROOF), f"{bundle.source}: {PROOF}"
    if proof is not None:
        schema.require_known_format(proof, place, PROOF_FORMAT)
        if proof.get("model_id") != bundle.model_id:
            raise InputError(f"{place}: is the proof of another model; run ffc prove again")
    return proof


def _needed_control(outcome: Any) -> bool:
    if not isinstance(outcome, dict) or outcome.get("status") != "pass":
        return False
    # Format 1 does not say what the grid would have done by itself, only whether the controller did anything.
    return bool(outcome.get("effort_mw_s") if outcome.get("needed_control") is None else outcome["needed_control"])


def lacking_evidence(bundle: Bundle, rules: Flashing) -> list[str]:
    if not rules.require_bench and not rules.require_suites:
        return []
    runs, table = runs_of(bundle), bundle.table(BENCH) or {}
    if (table.get("verdict"), table.get("model_id")) != ("pass", bundle.model_id):
        attached = "one that is attached failed" if runs else "none is attached (ffc attach)"
        return [f"the site requires a passed bench result, and {attached}"]
    # A pass on another description of the grid says nothing of the one that the bundle was made for.
    problems, runs = [], [run for run in runs if not run.get("other_case")]
    if not any(_needed_control(outcome) for run in runs for outcome in run.get("outcomes") or ()):
        words = "in those attached no test needed the controller" if runs else "none is of the bundle's own case"
        problems.append(f"the site requires a passed bench result, and {words}")
    known = [name for run in runs for name in (run.get("suite_digest"), run.get("built_in") and run.get("suite"))]
    if missing := [name for name in rules.require_suites if name.strip().lower() not in known]:
        problems.append(
            f"the site requires a passed result of suite {', '.join(missing)} (a built-in name, or a digest)"
        )
    return problems
