"""A one-pass model's head, from what is known of a candidate to its weight: in torch to train, and compiled to use."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ..support.jit import add_scaled, compiled, dot, inlined
from .token_candidates import WINDOW_FEATURES, TokenCandidates

STATISTICS, PROJECTED = 7, 16  # the columns of `token_features`: counted ones, then learnt ones
_LARGEST_WEIGHT = 1000


class Layer(NamedTuple):
    weights: np.ndarray  # inputs x outputs
    biases: np.ndarray


class WeightHead(nn.Module):
    """A candidate's weight, before it is cut off at 0."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.context = nn.Linear(width, PROJECTED, bias=False)
        inputs = WINDOW_FEATURES + STATISTICS + 2 * PROJECTED
        self.layers = nn.Sequential(nn.Linear(inputs, 64), nn.ReLU(), nn.Linear(64, 32), nn.ReLU(), nn.Linear(32, 1))

    def forward(self, window_features: Tensor, token_features: Tensor, states: Tensor, positions: Tensor) -> Tensor:
        """`positions` gives each candidate's row of `states`, or -1 for none. An untrained head gives about 1."""
        context = self.context(states)[positions] * (positions >= 0)[:, None]
        return self.layers(torch.cat([window_features, token_features, context], dim=1))[:, 0] + 1


class CompiledHead:
    """For one window, torch takes longer to start its steps than to do them."""

    def __init__(self, head: WeightHead, token_features: np.ndarray) -> None:
        self._token_features, self._context = token_features, head.context.weight.detach().numpy()
        linear = [layer for layer in head.layers if isinstance(layer, nn.Linear)]
        self._layers = tuple(Layer(one.weight.detach().numpy().T.copy(), one.bias.detach().numpy()) for one in linear)

    def __call__(self, candidates: TokenCandidates, states: np.ndarray) -> np.ndarray:
        """The float32 weights, which are 0 or more."""
        return _weigh(candidates, states, self._token_features, self._context, *self._layers)


@inlined
def _rectified(inputs: np.ndarray, layer: Layer, outputs: np.ndarray) -> None:
    for column in range(len(outputs)):
        outputs[column] = layer.biases[column]
    for row, value in enumerate(inputs):
        add_scaled(outputs, layer.weights[row], value)
    for column in range(len(outputs)):
        outputs[column] = max(outputs[column], 0)


@compiled
def _weigh(
    candidates: TokenCandidates, states: np.ndarray, token_features: np.ndarray, context: np.ndarray,
    first: Layer, second: Layer, last: Layer,
) -> np.ndarray:  # fmt: skip
    weights, inputs = np.empty(len(candidates.tokens), np.float32), np.empty(len(first.weights), np.float32)
    wide, narrow = np.empty_like(first.biases), np.empty_like(second.biases)
    for place, position in enumerate(candidates.positions):
        for column in range(WINDOW_FEATURES):
            inputs[column] = candidates.features[place, column]
        for column in range(STATISTICS + PROJECTED):
            inputs[WINDOW_FEATURES + column] = token_features[candidates.tokens[place], column]
        for column in range(PROJECTED):
            inputs[column - PROJECTED] = dot(context[column], states[position]) if position >= 0 else 0
        _rectified(inputs, first, wide)
        _rectified(wide, second, narrow)
        weights[place] = min(max(dot(narrow, last.weights[:, 0]) + last.biases[0] + 1, 0), _LARGEST_WEIGHT)
    return weights
