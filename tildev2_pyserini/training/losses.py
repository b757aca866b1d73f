"""The losses. Each is a mean over the rows of a batch."""

import torch
from torch import Tensor
from torch.nn import functional


def nce(scores: Tensor, positives: Tensor, excluded: Tensor) -> Tensor:
    """Equation 3. `scores` is queries x passages; `excluded` marks passages that are no negatives of that query."""
    return functional.cross_entropy(scores.masked_fill(excluded, -torch.inf), positives)


def likelihood(logits: Tensor, targets: Tensor, counted: Tensor) -> Tensor:
    """One direction of TILDE's loss: binary cross-entropy, averaged over the `counted` ids of the vocabulary."""
    losses = functional.binary_cross_entropy_with_logits(logits, targets, reduction="none")
    return (losses * counted).sum(1).mean() / counted.sum()


def weight_error(raw: Tensor, targets: Tensor) -> Tensor:
    """Squared error of token weights. Each counts 1 + its target times, since queries ask for the heavy tokens.

    `raw` is taken before the ReLU, so that a token at zero can come back.
    """
    errors = torch.where(targets > 0, raw, raw.relu()) - targets
    return (errors.square() * (1 + targets)).sum() / max(len(targets), 1)


def score_divergence(scores: Tensor, teacher: Tensor) -> Tensor:
    """KL divergence from the teacher's softmax over passages. Those that it scores -inf are left out."""
    unscored = teacher.isinf()
    logs = scores.masked_fill(unscored, -torch.inf).log_softmax(1).masked_fill(unscored, 0)
    return functional.kl_div(logs, teacher.softmax(1), reduction="batchmean")
