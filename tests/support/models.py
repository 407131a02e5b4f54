"""Bundles that are really different from the stored one: their flatbuffers are edited."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
from ai_edge_litert import schema_py_generated as tflite

from ffc_edge.control.spec import HISTORY
from ffc_edge.model.bundle import ACTOR, CASE, VECTORS, assemble
from ffc_edge.model.inference import TfliteActor
from ffc_edge.model.signing import sign
from ffc_export.flatbuffer import Writer
from ffc_grid.case import read_case_text
from support.common import DATA
from support.control import FENCE


def constant(model, name):
    """A writable view of a float constant inside the flatbuffer."""
    root = tflite.Model.GetRootAs(model)
    graph = root.Subgraphs(0)
    tensor = next(t for t in map(graph.Tensors, range(graph.TensorsLength())) if t.Name() == name.encode())
    return root.Buffers(tensor.Buffer()).DataAsNumpy().view(np.float32).reshape(tensor.ShapeAsNumpy())


def with_model(bundle, model, inputs=None):
    vectors, actor = bundle.table(VECTORS), TfliteActor(bytes(model))
    vectors["inputs"] = inputs or vectors["inputs"]
    vectors["outputs_mw"] = [actor(row) for row in vectors["inputs"]]
    return bundle.with_files({ACTOR: bytes(model), VECTORS: json.dumps(vectors).encode()})


def scaled(bundle, factor):
    model = bytearray(bundle.files[ACTOR])
    constant(model, "rise_mw")[:] *= factor
    return with_model(bundle, model)


def anxious(bundle, hertz):
    """Sees every deviation as larger by `hertz`, so it holds everything and spends more."""
    model = bytearray(bundle.files[ACTOR])
    constant(model, "features.bias")[:] += constant(model, "features.weight")[:, :HISTORY].sum(axis=1) * hertz
    return with_model(bundle, model)


def overflowing(bundle):
    """Passes its one test vector, and overflows on any real frequency."""
    writer, count = Writer(), len(bundle.spec.inputs)
    source = writer.tensor("inputs", np.float32, (1, count))
    weight = writer.constant("weight", np.full((2, count), 1e37), np.float32)
    bias = writer.constant("bias", np.zeros(2), np.float32)
    huge = writer.fully_connected(source, weight, bias, writer.tensor("huge", np.float32, (1, 2)), "NONE")
    result = writer.operator("MUL", [huge, huge], writer.tensor("out", np.float32, (1, 2)), "MulOptions")
    return with_model(bundle, writer.finish(source, result), [[0.0] * count])


def fenced(bundle, fence=FENCE):
    """The same network in a bundle of format 2."""
    manifest = replace(bundle.manifest, format=2, controller=replace(bundle.spec, fence=fence))
    return replace(bundle, manifest=manifest).with_files({})


def with_early_ticks(bundle):
    """The same network in a bundle of format 3."""
    manifest = replace(bundle.manifest, format=3, controller=replace(bundle.spec, ticks_early=True))
    return without_evidence(replace(bundle, manifest=manifest))


def without_evidence(bundle):
    return assemble(bundle.source, bundle.manifest, {name: bundle.files[name] for name in (ACTOR, VECTORS, CASE)})


def saved(bundle, path, key=None):
    path.write_bytes((sign(bundle, key) if key else bundle).to_bytes())
    return path


def one_bus_case_text():
    """`ieee14`, with a suite that is quick to play."""
    return read_case_text("ieee14").replace("[suite]\n", "[suite]\nbuses = [14]\n")


def stored_run_at_one_bus(folder=DATA / "v1/run"):
    """A copy as `run`. Training and export end by playing the standard suite, which is then a fourteenth as long."""
    shutil.copytree(folder, "run", dirs_exist_ok=True)
    Path("run/case.toml").write_text(one_bus_case_text())
    return "run"
