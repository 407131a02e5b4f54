"""A minimal TFLite writer, on the schema bindings that ship with ai-edge-litert."""

from collections.abc import Sequence
from typing import Any

import flatbuffers
import numpy as np
from ai_edge_litert import schema_py_generated as tflite
from numpy.typing import NDArray

_ALIGNMENT = 16


class _AlignedBuffer(tflite.BufferT):  # type: ignore[misc]
    """The kernels use aligned loads, which the generated packer does not provide for."""

    def Pack(self, builder: Any) -> Any:
        builder.Prep(_ALIGNMENT, len(self.data))
        return super().Pack(builder)


class Writer:
    def __init__(self) -> None:
        self._model, self._graph = tflite.ModelT(), tflite.SubGraphT()
        self._model.version, self._model.description = 3, "ffc-toolchain actor"
        self._model.subgraphs, self._model.buffers = [self._graph], [tflite.BufferT()]
        self._model.operatorCodes, self._graph.tensors, self._graph.operators = [], [], []

    def tensor(
        self, name: str, dtype: type, shape: Sequence[int], scales: Sequence[float] = (), zero_point: int = 0
    ) -> int:
        tensor = tflite.TensorT()
        tensor.name, tensor.shape = name, list(shape)
        tensor.type = getattr(tflite.TensorType, np.dtype(dtype).name.upper())
        if len(scales):
            tensor.quantization = tflite.QuantizationParametersT()
            tensor.quantization.scale = [float(scale) for scale in scales]
            tensor.quantization.zeroPoint = [zero_point] * len(scales)
        self._graph.tensors.append(tensor)
        return len(self._graph.tensors) - 1

    def constant(self, name: str, values: NDArray[Any], dtype: type, scales: Sequence[float] = ()) -> int:
        index, buffer = self.tensor(name, dtype, values.shape, scales), _AlignedBuffer()
        buffer.data = np.frombuffer(np.ascontiguousarray(values, dtype).tobytes(), np.uint8)
        self._graph.tensors[index].buffer = len(self._model.buffers)
        self._model.buffers.append(buffer)
        return index

    def operator(self, name: str, inputs: list[int], output: int, options: str = "", **values: float) -> int:
        code = tflite.OperatorCodeT()
        code.builtinCode = code.deprecatedBuiltinCode = getattr(tflite.BuiltinOperator, name)
        operator = tflite.OperatorT()
        operator.opcodeIndex, operator.inputs, operator.outputs = (
            len(self._model.operatorCodes),
            inputs,
            [output],
        )
        if options:
            operator.builtinOptionsType = getattr(tflite.BuiltinOptions, options)
            operator.builtinOptions = getattr(tflite, options + "T")()
            vars(operator.builtinOptions).update(values)
        self._model.operatorCodes.append(code)
        self._graph.operators.append(operator)
        return output

    def fully_connected(self, source: int, weight: int, bias: int, output: int, activation: str) -> int:
        fused = getattr(tflite.ActivationFunctionType, activation)
        return self.operator(
            "FULLY_CONNECTED",
            [source, weight, bias],
            output,
            "FullyConnectedOptions",
            fusedActivationFunction=fused,
        )

    def finish(self, source: int, result: int) -> bytes:
        self._graph.inputs, self._graph.outputs = [source], [result]
        builder = flatbuffers.Builder(1 << 16)
        builder.Finish(self._model.Pack(builder), file_identifier=b"TFL3")
        return bytes(builder.Output())
