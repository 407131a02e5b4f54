"""A perceptron's passes with no autograd, whose overhead is half of a DDPG update. A test holds the two equal."""

import torch
from torch import Tensor, nn

_through_relu = torch.ops.aten.threshold_backward.default


class Passes:
    """It shares the perceptron's weights, so it follows them as they learn."""

    def __init__(self, perceptron: nn.Sequential) -> None:
        self.parameters = [parameter.detach() for parameter in perceptron.parameters()]
        self._weights, self._biases = self.parameters[0::2], self.parameters[1::2]
        self._transposed = [weight.t() for weight in self._weights]

    def forward(self, inputs: Tensor) -> list[Tensor]:
        """The inputs, and each layer's outputs."""
        values = [inputs]
        for weight, bias in zip(self._transposed, self._biases):
            outputs = torch.addmm(bias, values[-1], weight)
            values.append(outputs if bias is self._biases[-1] else outputs.relu_())
        return values

    def by_parameters(self, values: list[Tensor], by_outputs: Tensor) -> list[Tensor]:
        by_layers = self._by_layers(values, by_outputs)
        return [own for inputs, by in zip(values, by_layers) for own in (by.t().mm(inputs), by.sum(0))]

    def by_inputs(self, values: list[Tensor], by_outputs: Tensor) -> Tensor:
        return self._by_layers(values, by_outputs)[0].mm(self._weights[0])

    def _by_layers(self, values: list[Tensor], by_outputs: Tensor) -> list[Tensor]:
        """The gradient at each layer's outputs, before its ReLU."""
        by_layers = [by_outputs]
        for layer in range(len(self._weights) - 1, 0, -1):
            by_layers.insert(0, _through_relu(by_layers[0].mm(self._weights[layer]), values[layer], 0))
        return by_layers
