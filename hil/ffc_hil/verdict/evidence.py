"""A bench result attached to the bundle that it tested."""

from dataclasses import asdict
from typing import Any

from ffc_base.errors import InputError
from ffc_base.files import to_json
from ffc_edge.model.bundle import BENCH, Bundle
from ffc_hil.verdict.result import Result

_SETTING = ("suite", "plant", "device", "lockstep")


def attach(bundle: Bundle, result: Result, source: str) -> Bundle:
    """A result replaces an earlier one of the same suite and setting. The bundle passes if all do."""
    if result.model_id != bundle.model_id:
        raise InputError(f"{source}: tested model {result.model_id}, but {bundle.source} is {bundle.model_id}")
    if result.verdict == "invalid":
        raise InputError(f"{source}: is an invalid run, which says nothing about the model")
    if not result.model_confirmed:
        raise InputError(f"{source}: the device never confirmed which model it ran")
    run: dict[str, Any] = asdict(result) | {"headline": result.headline, "setting": result.setting}
    run["outcomes"] = [{key: o[key] for key in ("name", "status", "peak_hz", "effort_mw_s")} for o in run["outcomes"]]
    earlier = (bundle.table(BENCH) or {}).get("runs", [])
    runs = [old for old in earlier if any(old.get(key) != run[key] for key in _SETTING)] + [run]
    verdict = "pass" if all(one.get("verdict") == "pass" for one in runs) else "fail"
    evidence = {"format": 1, "model_id": bundle.model_id, "verdict": verdict, "runs": runs}
    return bundle.with_files({BENCH: to_json(evidence).encode()})
