"""ffc export, inspect, attach, keygen and sign."""

import sys
from argparse import Namespace
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ffc_base.errors import InputError
from ffc_base.files import write_atomic
from ffc_cli.arguments import Commands, add_command, require_distinct
from ffc_cli.output import number, print_json, printable, say

if TYPE_CHECKING:
    from ffc_edge.model.bundle import Bundle


def register(commands: Commands) -> None:
    parser = add_command(commands, "export", export, "train")
    parser.add_argument("folder", type=Path, metavar="RUN", help="the folder that ffc train wrote")
    parser.add_argument("--out", type=Path, required=True, metavar="X.ffc", help="the bundle to write")
    parser.add_argument("--precision", choices=("int8", "int16x8", "float32"), default="int8", help="default: int8")
    parser.add_argument("--no-envelope", action="store_true", help="save time by not measuring the envelope")

    add_command(commands, "inspect", inspect).add_argument("bundle", type=Path)

    parser = add_command(commands, "attach", attach, reports=False)
    parser.add_argument("bundle", type=Path)
    parser.add_argument("result", type=Path, help="the result.json of a bench run")
    parser.add_argument("--key", type=Path, help="sign the bundle afterwards")

    add_command(commands, "keygen", keygen, reports=False).add_argument("key", type=Path, metavar="KEY")
    parser = add_command(commands, "sign", sign, reports=False)
    parser.add_argument("bundle", type=Path)
    parser.add_argument("--key", type=Path, required=True, help="the private key from ffc keygen")


def _gate_text(gate: dict[str, Any]) -> str:
    return (
        f"holds {gate['held']} of {gate['contingencies']} (the float actor {gate['float_held']}), "
        f"peak {gate['peak_hz']:.3f} Hz, effort ratio {number(gate['effort_ratio'], '.3f')}"
    )


def export(arguments: Namespace) -> int:
    """Quantise a run to TFLite, gate it in closed loop, and write a bundle"""
    from ffc_export import export as pipeline
    from ffc_train.learning.run import open_run

    run = open_run(arguments.folder)
    own_files = [path for path in arguments.folder.iterdir() if path.suffix in (".json", ".toml", ".npz", ".csv")]
    require_distinct(own_files, [arguments.out])
    if arguments.out.is_dir():
        raise InputError(f"{arguments.out}: is a folder; give the bundle's own name, such as policy.ffc")
    try:
        bundle, gate = pipeline.export(run, arguments.precision, not arguments.no_envelope)
    except pipeline.GateRefused as refusal:
        print(f"ffc: {printable(str(refusal))}. Nothing was written; try a finer --precision.", file=sys.stderr)
        return 1
    write_atomic(arguments.out, bundle.to_bytes())
    if arguments.json:
        print_json({"bundle": str(arguments.out), "model_id": bundle.model_id, "gate": asdict(gate)})
        return 0
    say(f"Gate: the {arguments.precision} model {_gate_text(asdict(gate))}.")
    if not run.is_finished:
        say("Training had not finished; this is its best checkpoint so far.")
    say(f"Wrote {arguments.out}. Next: ffc hil run {arguments.out}")
    return 0


def envelope_lines(envelope: dict[str, Any]) -> list[str]:
    lines, rows = [], envelope["largest_step"]
    for inertia in sorted({row["inertia"] for row in rows}):
        least = {k: min(r[f"{k}_mw"] for r in rows if r["inertia"] == inertia) for k in ("policy", "droop", "optimum")}
        lines.append(
            f"inertia × {inertia:g}: holds {least['policy']:g} MW at every bus and delay "
            f"(droop only {least['droop']:g}, optimum {least['optimum']:g})"
        )
    if rate := envelope.get("held_rate"):
        lines.append(
            f"held {rate['held']} of {rate['count']} random contingencies ({rate['beyond']} beyond the converters): "
            f"a rate of at least {int(rate['lower_bound'] * 1e4) / 100:.2f} % with {rate['confidence']:.0%} confidence"
        )
    if worst := envelope.get("worst_case"):
        ending = "held" if worst["held"] else "beyond the converters" if worst["beyond"] else "NOT held"
        lines.append(
            f"worst of {worst['runs']} searched: {worst['size_mw']:+g} MW at bus {worst['bus']}, "
            f"inertia × {worst['inertia']:g}, {worst['delay_s'] * 1e3:.0f} ms delay: "
            f"{worst['peak_hz']:.3f} Hz, {worst['rocof_hz_s']:.2f} Hz/s, {ending}"
        )
    return [*lines, "This is evidence from the linear model, not proof."]


def _suite_text(run: dict[str, Any]) -> str:
    if not run.get("suite_digest"):
        return str(run["suite"])
    return f"{run['suite']} ({'built in, ' if run['built_in'] else ''}{run['suite_digest']})"


def inspect(arguments: Namespace) -> None:
    """Show what a bundle is, where it came from and what it was tested on"""
    from ffc_edge.model.bundle import BENCH, ENVELOPE, read_bundle
    from ffc_edge.model.signing import fingerprint, signer

    bundle = read_bundle(arguments.bundle)
    manifest, spec, key = bundle.manifest, bundle.spec, signer(bundle)
    envelope, bench, origin = bundle.table(ENVELOPE), bundle.table(BENCH), manifest.provenance
    try:
        if arguments.json:
            extras = {"model_id": bundle.model_id, "signed_by": key and fingerprint(key)}
            print_json(asdict(manifest) | extras | {"envelope": envelope, "bench": bench})
            return
        fields = {
            "model": [f"{bundle.model_id}, {manifest.precision}, format {manifest.format}"],
            "case": [f"{manifest.case}, {spec.nominal_hz} Hz, PMUs at buses {', '.join(map(str, spec.pmu_buses))}"],
            "converters": [
                f"bus {c.bus}: {c.rating_mva:g} MVA, ±{c.limit_mw:g} MW, {c.energy_mwh:g} MWh" for c in spec.converters
            ],
            "guard": [
                f"arms at ±{spec.arm_hz:g} Hz, rises {spec.rise_per_s:.0%}/s, releases {spec.release_per_s:.0%}/s"
            ],
            "provenance": [
                f"recipe {origin['recipe']['name']}, seed {origin['seed']}, exported {origin['exported']}"
                + (f", trained on from {origin['started_from']}" if origin["started_from"] else "")
                + ("" if origin["training_finished"] else ", training unfinished"),
                ", ".join(f"{name} {version}" for name, version in origin["versions"].items()),
            ],
            "gate": [_gate_text(manifest.gate)],
            "envelope": envelope_lines(envelope) if envelope else ["not measured (ffc envelope)"],
            "bench": [
                f"{r['verdict'].upper()}: suite {_suite_text(r)}, {r['headline']}; {r['setting']}; {r['finished']}"
                for r in (bench["runs"] if bench else ())
            ]
            or ["no result attached (ffc attach)"],
            "signature": [f"valid, by key {fingerprint(key)}" if key else "unsigned"],
        }
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{arguments.bundle}: its provenance or evidence is incomplete ({error!r:.80})") from None
    for name, lines in fields.items():
        say(*(f"{name if n == 0 else '':<12}{line}" for n, line in enumerate(lines)))


def save_changed(before: "Bundle", after: "Bundle", key: Path | None) -> None:
    """A signature covers all contents, so a change needs a new one."""
    from ffc_edge.model import signing
    from ffc_edge.model.bundle import SIGNATURE

    signing.signer(before)  # never vouch afresh for something that was tampered with
    write_atomic(Path(before.source), (signing.sign(after, key) if key else after).to_bytes())
    if SIGNATURE in before.files and not key:
        print(f"Its contents changed, so sign it again: ffc sign {before.source} --key KEY", file=sys.stderr)


def attach(arguments: Namespace) -> None:
    """Attach a bench result to the bundle that it tested"""
    from ffc_edge.model.bundle import BENCH, read_bundle
    from ffc_hil.verdict import evidence
    from ffc_hil.verdict.result import load_result

    bundle, result = read_bundle(arguments.bundle), load_result(arguments.result)
    changed = evidence.attach(bundle, result, str(arguments.result))
    save_changed(bundle, changed, arguments.key)
    say(f"Attached to {arguments.bundle}: {result.verdict.upper()}, suite {result.suite}, {result.headline}.")
    if result.verdict == "pass" and (changed.table(BENCH) or {})["verdict"] != "pass":
        say("The bundle still FAILS, by an earlier result of another suite or setting; see ffc inspect.")


def keygen(arguments: Namespace) -> None:
    """Make an Ed25519 signing key: KEY and KEY.pub"""
    from ffc_edge.model.signing import fingerprint, generate_key

    key = generate_key(arguments.key)
    say(f"Wrote {arguments.key} (keep it secret) and {arguments.key}.pub; fingerprint {fingerprint(key)}.")


def sign(arguments: Namespace) -> None:
    """Sign a bundle in place"""
    from ffc_edge.model.bundle import read_bundle

    bundle = read_bundle(arguments.bundle)
    save_changed(bundle, bundle, arguments.key)
    say(f"Signed {arguments.bundle}.")
