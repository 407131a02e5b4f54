"""The actor as ONNX, and that graph read back as plain layers."""

import contextlib
import io
import logging
import warnings
from dataclasses import dataclass, replace

import numpy as np
import onnx
import torch
from onnx import numpy_helper

from ffc_grid.arrays import Floats
from ffc_train.learning.networks import Actor


@dataclass(frozen=True)
class Dense:
    weight: Floats
    bias: Floats
    relu: bool = False

    def __call__(self, inputs: Floats) -> Floats:
        outputs = inputs @ self.weight.T + self.bias
        return np.maximum(outputs, 0) if self.relu else outputs


@dataclass(frozen=True)
class Graph:
    """`scaling` clipped to ±1, the learned layers, tanh if `squashed`, then the action's scaling to MW."""

    scaling: Dense
    layers: tuple[Dense, ...]
    squashed: bool
    fall_share: float
    rise_mw: Floats


def to_onnx(actor: Actor) -> onnx.ModelProto:
    example = torch.zeros(1, actor.feature_weight.shape[1])
    # The exporter reports every optional package that is absent.
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        program = torch.onnx.export(
            actor.eval(), (example,), input_names=["inputs"], output_names=["change_mw"], verbose=False
        )
    assert program is not None
    model: onnx.ModelProto = program.model_proto
    return model


def read_graph(model: onnx.ModelProto) -> Graph:
    constants = {tensor.name: numpy_helper.to_array(tensor) for tensor in model.graph.initializer}
    layers: list[Dense] = []
    squashed, fall_share, rise_mw = False, 1.0, np.ones(1, np.float32)
    for node in model.graph.node:
        options = {item.name: onnx.helper.get_attribute_value(item) for item in node.attribute}
        operands = [constants[name] for name in node.input if name in constants]
        if node.op_type == "Gemm":
            weight = operands[0] if options.get("transB") else operands[0].T
            # The exporter drops a bias that is all zero.
            layers.append(Dense(weight, operands[1] if len(operands) > 1 else np.zeros(len(weight), np.float32)))
        elif node.op_type == "Relu":
            layers[-1] = replace(layers[-1], relu=True)
        elif node.op_type == "Tanh":
            squashed = True
        elif node.op_type == "LeakyRelu":
            fall_share = options["alpha"]
        elif node.op_type == "Mul":
            rise_mw = operands[0]
        elif node.op_type != "Clip" or len(layers) != 1 or [float(bound) for bound in operands] != [-1, 1]:
            raise NotImplementedError(f"ONNX operator {node.op_type} has no translation here")
    return Graph(layers[0], tuple(layers[1:]), squashed, fall_share, rise_mw)
