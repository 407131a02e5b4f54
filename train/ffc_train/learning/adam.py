"""Torch's Adam, given its gradients. `torch.optim.Adam` spends longer on bookkeeping than on networks this small."""

from collections.abc import Iterable

import torch
from torch import Tensor
from torch.optim.adam import adam


class Adam:
    def __init__(self, weights: Iterable[Tensor], betas: tuple[float, float] = (0.9, 0.999)) -> None:
        self._weights, self._betas = [weight.detach() for weight in weights], betas
        self._state = {
            "step": [torch.zeros(()) for _ in self._weights],
            "exp_avg": [torch.zeros_like(weight) for weight in self._weights],
            "exp_avg_sq": [torch.zeros_like(weight) for weight in self._weights],
        }

    def step(self, gradients: list[Tensor], rate: float) -> None:
        steps, means, squares = self._state.values()
        adam(
            self._weights,
            gradients,
            means,
            squares,
            max_exp_avg_sqs=[],
            state_steps=steps,
            fused=True,
            amsgrad=False,
            beta1=self._betas[0],
            beta2=self._betas[1],
            lr=rate,
            weight_decay=0,
            eps=1e-8,
            maximize=False,
        )

    def state_dict(self) -> dict[str, Tensor]:
        return {f"{n}/{key}": value for key, values in self._state.items() for n, value in enumerate(values)}

    def load_state_dict(self, stored: dict[str, Tensor]) -> None:
        """An older checkpoint has no state for an optimiser that has made no step."""
        for name, value in self.state_dict().items() if stored else ():
            if stored[name].shape != value.shape:
                raise ValueError(name)
            value.copy_(stored[name])
