"""A graph into a .tflite that takes Hz and MW and gives MW.

The learned layers run in the chosen precision. The fixed scaling before and after them stays float32:
it takes differences of a few millihertz, which no 8-bit input could carry.
"""

from dataclasses import replace
from typing import Literal

import numpy as np

from ffc_export.flatbuffer import Writer
from ffc_export.onnx_graph import Dense, Graph
from ffc_grid.arrays import Floats

Precision = Literal["int8", "int16x8", "float32"]
_HEADROOM = 1.25
# tanh is within 1.4 % of its end here, so a wider range would only coarsen the steps.
_TANH_RANGE = 2.5


def _features(graph: Graph, inputs: Floats) -> Floats:
    return np.clip(graph.scaling(inputs), -1, 1)


def _equalise(graph: Graph, inputs: Floats) -> list[Dense]:
    """The same function, with hidden units rescaled towards one common range.

    A layer's outputs share one step size, so a unit with a small range would get only a few steps.
    Its outgoing weights pay for the gain, which is why only the square root is taken.
    """
    layers, values = list(graph.layers), _features(graph, inputs)
    for n in range(len(layers) - 1):
        layer, following = layers[n], layers[n + 1]
        peaks = layer(values).max(axis=0)
        reach = np.abs(following.weight).max(axis=0)
        gain = np.sqrt(np.maximum(reach, 1e-6) / np.maximum(peaks, 0.02 * peaks.max() + 1e-9))
        layers[n] = replace(layer, weight=layer.weight * gain[:, None], bias=layer.bias * gain)
        layers[n + 1] = replace(following, weight=following.weight / gain)
        values = layers[n](values)
    return layers


def _round_weights(weight: Floats, steps: Floats, inputs: Floats) -> Floats:
    """Round column by column, letting the later columns make up for each error (as GPTQ does)."""
    covariance = np.atleast_2d(np.cov(inputs.T))
    covariance += np.eye(len(covariance)) * (0.01 * np.diag(covariance).mean() + 1e-12)
    factor = np.linalg.cholesky(np.linalg.inv(covariance)).T
    counts = weight.astype(float) / steps[:, None]
    for column in range(counts.shape[1]):
        rounded = np.clip(counts[:, column].round(), -127, 127)
        counts[:, column:] -= np.outer(counts[:, column] - rounded, factor[column, column:] / factor[column, column])
    return np.asarray(counts.round())


def _float_layer(writer: Writer, source: int, layer: Dense, name: str, activation: str) -> int:
    weight = writer.constant(f"{name}.weight", layer.weight, np.float32)
    bias = writer.constant(f"{name}.bias", layer.bias, np.float32)
    output = writer.tensor(name, np.float32, (1, len(layer.bias)))
    return writer.fully_connected(source, weight, bias, output, activation)


def _integer_layers(writer: Writer, source: int, graph: Graph, inputs: Floats, precision: Precision) -> int:
    dtype, bias_dtype, top = (np.int8, np.int32, 127) if precision == "int8" else (np.int16, np.int64, 32767)
    values, step = _features(graph, inputs), 1 / top
    source = writer.operator("QUANTIZE", [source], writer.tensor("features.q", dtype, (1, values.shape[1]), [step]))
    for n, layer in enumerate(_equalise(graph, inputs)):
        # One scale for each output row in int8; the 16x8 kernels of tflite-runtime take only one for all.
        reach = np.abs(layer.weight).max(axis=1 if precision == "int8" else None, keepdims=True).ravel()
        weight_steps = np.maximum(reach, np.abs(layer.bias).max() / step / 2**23 + 1e-9) / 127
        counts = _round_weights(layer.weight, weight_steps, values)
        # The bias takes up the mean of what rounding the weights has changed.
        bias = layer.bias + (layer.weight - counts * weight_steps[:, None]) @ values.mean(axis=0)
        weight_index = writer.constant(f"layer{n}.weight", counts, np.int8, weight_steps.tolist())
        bias_steps = weight_steps * step
        bias_index = writer.constant(f"layer{n}.bias", np.round(bias / bias_steps), bias_dtype, bias_steps.tolist())
        values = layer(values)
        peak = max(float(np.abs(values).max()) * _HEADROOM, 1e-3)
        if not layer.relu and graph.squashed:
            peak = min(peak, _TANH_RANGE)
        step, zero_point = (peak / 255, -128) if layer.relu and precision == "int8" else (peak / top, 0)
        output = writer.tensor(f"layer{n}", dtype, (1, len(bias)), [step], zero_point)
        source = writer.fully_connected(source, weight_index, bias_index, output, "RELU" if layer.relu else "NONE")
    return writer.operator("DEQUANTIZE", [source], writer.tensor("raw", np.float32, (1, values.shape[1])))


def to_tflite(graph: Graph, inputs: Floats, precision: Precision) -> bytes:
    """`inputs` are what the actor saw in closed loop; they set every range."""
    writer, shape = Writer(), (1, len(graph.layers[-1].bias))
    source = writer.tensor("inputs", np.float32, (1, inputs.shape[1]))
    last = _float_layer(writer, source, graph.scaling, "features", "RELU_N1_TO_1")
    if precision == "float32":
        for n, layer in enumerate(graph.layers):
            last = _float_layer(writer, last, layer, f"layer{n}", "RELU" if layer.relu else "NONE")
    else:
        last = _integer_layers(writer, last, graph, inputs, precision)
    if graph.squashed:
        last = writer.operator("TANH", [last], writer.tensor("action", np.float32, shape))
    share = writer.tensor("share", np.float32, shape)
    last = writer.operator("LEAKY_RELU", [last], share, "LeakyReluOptions", alpha=graph.fall_share)
    rise = writer.constant("rise_mw", np.broadcast_to(graph.rise_mw, shape), np.float32)
    result = writer.operator("MUL", [last, rise], writer.tensor("change_mw", np.float32, shape), "MulOptions")
    return writer.finish(source, result)
