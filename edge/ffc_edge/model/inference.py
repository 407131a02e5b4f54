"""The actor on a TFLite interpreter, and the checks that it passes before it may act."""

import contextlib
import importlib
import os
import struct
from dataclasses import dataclass
from types import ModuleType

import numpy as np

from ffc_base import schema
from ffc_base.clock import CLOCK, Clock
from ffc_base.errors import InputError
from ffc_edge.model.bundle import ACTOR, VECTORS, Bundle

RUNTIMES = {"litert": "ai_edge_litert.interpreter", "tflite": "tflite_runtime.interpreter"}


@dataclass(frozen=True)
class Vectors:
    format: int
    inputs: tuple[tuple[float, ...], ...]
    outputs_mw: tuple[tuple[float, ...], ...]
    tolerance_mw: tuple[schema.NonNegative, ...]


def runtime() -> ModuleType:
    """ai-edge-litert where it is installed, else tflite-runtime. FFC_RUNTIME chooses one by name."""
    chosen = os.environ.get("FFC_RUNTIME", "").lower()
    if chosen and chosen not in RUNTIMES:
        raise InputError(f"FFC_RUNTIME: must be one of {', '.join(RUNTIMES)}, not {chosen!r}")
    for name in [chosen] if chosen else RUNTIMES:
        with contextlib.suppress(ImportError):
            module = importlib.import_module(RUNTIMES[name])
            if name == "tflite" and not np.__version__.startswith("1."):
                raise InputError("tflite-runtime needs an older numpy: pip install 'numpy<2'")
            return module
    package = "tflite-runtime 'numpy<2'" if chosen == "tflite" else "ai-edge-litert"
    raise InputError(f"no TFLite interpreter is installed: pip install {package}")


class TfliteActor:
    def __init__(self, model: bytes) -> None:
        module = runtime()
        # The built-in kernels agree between runtimes and processors; the default delegate's do not.
        kernels = module.OpResolverType.BUILTIN_WITHOUT_DEFAULT_DELEGATES
        interpreter = module.Interpreter(model_content=model, num_threads=1, experimental_op_resolver_type=kernels)
        interpreter.allocate_tensors()
        (source,), (result,) = interpreter.get_input_details(), interpreter.get_output_details()
        self._inputs = np.zeros(source["shape"], np.float32)
        self._bytes = memoryview(self._inputs.data).cast("B")
        self._pack = struct.Struct(f"{self._inputs.size}f").pack_into
        self._source, self._result = source["index"], result["index"]
        self._set, self._invoke, self._get = (
            interpreter.set_tensor,
            interpreter.invoke,
            interpreter.get_tensor,
        )

    def __call__(self, inputs: list[float]) -> list[float]:
        self._pack(self._bytes, 0, *inputs)
        self._set(self._source, self._inputs)
        self._invoke()
        changes: list[float] = self._get(self._result).tolist()[0]
        return changes


def load_actor(bundle: Bundle) -> TfliteActor:
    """Raises unless this interpreter gives the outputs that the export saw."""
    place = f"{bundle.source}: {VECTORS}"
    vectors = schema.load(Vectors, bundle.table(VECTORS) or {}, place)
    if not vectors.inputs:
        raise InputError(f"{place}: holds no test vectors")
    try:
        actor = TfliteActor(bundle.files[ACTOR])
        results = np.array([actor(list(inputs)) for inputs in vectors.inputs])
        shapes = {results.shape, np.shape(vectors.outputs_mw), (len(results), len(bundle.spec.outputs))}
        if len(shapes) > 1 or len(vectors.inputs[0]) != len(bundle.spec.inputs):
            raise ValueError("its inputs or outputs are not the manifest's")
        errors = np.abs(results - vectors.outputs_mw)
        wrong = np.flatnonzero(~(errors <= np.array(vectors.tolerance_mw)).all(axis=1))
    except (ValueError, RuntimeError, TypeError, OverflowError, struct.error) as error:
        raise InputError(f"{bundle.source}: {ACTOR} does not run: {str(error).strip():.200}") from None
    if len(wrong):
        raise InputError(
            f"{place}: test vector {wrong[0] + 1} is off by {errors[wrong[0]].max():.3g} MW on this interpreter"
        )
    return actor


def check_timing(bundle: Bundle, actor: TfliteActor, limit_s: float, clock: Clock = CLOCK) -> float:
    """The time that nine in ten calls stay under, which must be within `limit_s`."""
    inputs, times = [0.0] * len(bundle.spec.inputs), []
    for _ in range(50):
        start = clock.now_s()
        actor(inputs)
        times.append(clock.now_s() - start)
    taken_s = sorted(times)[44]
    if taken_s > limit_s:
        raise InputError(
            f"{bundle.source}: one inference takes {taken_s * 1e3:.3g} ms here; the limit is {limit_s * 1e3:g} ms"
        )
    return taken_s
