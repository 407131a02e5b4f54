"""A bench result attached to the bundle that it tested."""

from dataclasses import asdict
from typing import Any

from ffc_base.errors import InputError
from ffc_base.files import to_json
from ffc_edge.model.bundle import BENCH, Bundle
from ffc_edge.model.evidence import FORMAT, runs_of
from ffc_hil.verdict.result import Result

_SETTING = ("plant", "device", "lockstep")
_TRIAL = (*_SETTING, "suite_digest", "wiring", "baseline_digest", "tests_per_edge", "other_case")


def _is_replaced(old: dict[str, Any], new: dict[str, Any]) -> bool:
    """A failure gives way only to the very same trial, run later. A pass of format 1 had only its name to go by."""
    if old.get("suite_digest") and new["suite_digest"]:
        is_outdated = new["verdict"] == "fail" or str(old.get("finished")) <= new["finished"]
        return is_outdated and all(old.get(key) == new[key] for key in _TRIAL)
    is_namesake = all(old.get(key) == new[key] for key in ("suite", *_SETTING, "other_case"))
    return is_namesake and old.get("verdict") == "pass" and not old.get("suite_digest")


def attach(bundle: Bundle, result: Result, source: str) -> Bundle:
    """The bundle passes if all of its results do."""
    if result.model_id != bundle.model_id:
        raise InputError(f"{source}: tested model {result.model_id}, but {bundle.source} is {bundle.model_id}")
    if result.verdict == "invalid":
        raise InputError(f"{source}: is an invalid run, which says nothing about the model")
    if not result.model_confirmed:
        raise InputError(f"{source}: the device never confirmed which model it ran")
    if result.verdict == "pass" and (result.count("fail") or result.count("invalid") or not result.count("pass")):
        raise InputError(f"{source}: says pass, and its own tests do not")
    run: dict[str, Any] = asdict(result) | {"headline": result.headline, "setting": result.setting}
    kept = ("name", "status", "peak_hz", "effort_mw_s", "needed_control", "shed_mw", "no_control_shed_mw")
    run["outcomes"] = [{key: outcome[key] for key in kept} for outcome in run["outcomes"]]
    own_runs = [old for old in runs_of(bundle) if old.get("model_id") == bundle.model_id]
    runs = [old for old in own_runs if not _is_replaced(old, run)] + [run]
    verdict = "pass" if all(one.get("verdict") == "pass" for one in runs) else "fail"
    evidence = {"format": FORMAT, "model_id": bundle.model_id, "verdict": verdict, "runs": runs}
    return bundle.with_files({BENCH: to_json(evidence).encode()})
