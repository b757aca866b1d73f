"""Fits the weight head, so that sums of stored weights rank passages as the neural score and the labels do."""

from collections.abc import Sequence

import numpy as np
import torch
from scipy import sparse
from torch import Tensor, nn
from torch.nn import functional

from ...models.token_candidates import TokenCandidates
from ...models.weight_head import PROJECTED, STATISTICS, WeightHead
from ...support.progress import progress
from ..recipe import HeadFit
from .rankings import Rankings

_SHARPNESS = 0.38  # turns the teacher's scores into logits
_WARMUP_STEPS = 20
_TYPICAL_QUERY = 4  # tokens


class Matches:
    """Each meeting of a query's token with a candidate of a listed passage. Only these reach a score."""

    def __init__(
        self,
        queries: sparse.csr_array,
        listed: Tensor,
        candidates: Sequence[TokenCandidates],
        states: Sequence[np.ndarray],
    ) -> None:
        size, sizes = queries.shape[1], [len(one.tokens) for one in candidates]
        tokens, features, positions = map(np.concatenate, zip(*candidates, strict=True))
        owners, first_states = np.repeat(np.arange(len(sizes)), sizes), np.cumsum([0, *map(len, states)])
        keys = np.append(owners * size + tokens, len(sizes) * size)  # rising, and the last is above all that is sought
        askers = np.repeat(np.arange(queries.shape[0]), np.diff(queries.indptr))
        sought = listed.numpy()[askers] * size + queries.indices[:, None]
        found = np.searchsorted(keys, sought)
        entries, columns = np.nonzero(keys[found] == sought)
        rows = found[entries, columns]
        self.starts = np.searchsorted(askers[entries], np.arange(queries.shape[0] + 1))  # of each query's matches
        self.columns, self.counts = torch.from_numpy(columns), torch.from_numpy(queries.data[entries])
        self.tokens, self.features = torch.from_numpy(tokens[rows]), torch.from_numpy(features[rows])
        self.positions = torch.from_numpy(np.where(positions < 0, -1, positions + first_states[owners])[rows])
        self.states = torch.from_numpy(np.concatenate(states))
        self.lengths, self.listed = torch.from_numpy(queries.sum(axis=1)).clamp(min=1), listed.shape[1]

    def of(self, queries: np.ndarray) -> tuple[Tensor, Tensor]:
        """The matches of some queries, and for each its place in their flattened scores."""
        sizes = self.starts[queries + 1] - self.starts[queries]
        rows = torch.from_numpy(
            np.repeat(self.starts[queries] - sizes.cumsum() + sizes, sizes) + np.arange(sizes.sum())
        )
        return rows, torch.from_numpy(np.repeat(np.arange(len(queries)), sizes)) * self.listed + self.columns[rows]


class Student(nn.Module):
    """The head, and a projection of each token's row that is learnt with it and then stored as token features."""

    def __init__(self, head: WeightHead, token_features: np.ndarray, directions: np.ndarray) -> None:
        super().__init__()
        self.head, self._start, self._directions = head, torch.tensor(token_features), torch.tensor(directions * 4)
        self.projection = nn.Parameter(torch.zeros(directions.shape[1], PROJECTED))
        # A long query's sums spread more than the teacher's scores. Dividing by a power of its length changes no rank.
        self.length_power = nn.Parameter(torch.tensor(0.3))

    def token_features(self, tokens: Tensor | slice) -> Tensor:
        return self._start[tokens] + functional.pad(self._directions[tokens] @ self.projection, (STATISTICS, 0))

    def forward(self, matches: Matches, queries: np.ndarray) -> Tensor:
        rows, places = matches.of(queries)
        tokens, token_places = matches.tokens[rows].unique(return_inverse=True)
        positions = matches.positions[rows]
        used, state_places = positions.unique(return_inverse=True)
        weights = self.head(
            matches.features[rows],
            self.token_features(tokens).index_select(0, token_places),
            matches.states[used].float(),
            state_places.masked_fill(positions < 0, -1),
        )
        weights = functional.leaky_relu(weights, 0.02 * self.training)  # a weight below 0 can still come back
        sums = torch.zeros(len(queries) * matches.listed).index_add(0, places, weights * matches.counts[rows])
        return sums.view(len(queries), -1) / (matches.lengths[queries, None] / _TYPICAL_QUERY) ** self.length_power


def fit_head(
    student: Student,
    matches: Matches,
    rankings: Rankings,
    queries: np.ndarray,
    settings: HeadFit,
    rng: np.random.Generator,
) -> float:
    """Lower the KL divergence over each query's list. Returns its mean over the last steps."""
    positives = rankings.is_positive.sum(dim=1, keepdim=True)
    share = settings.labels * (positives > 0)
    targets = (1 - share) * (_SHARPNESS * rankings.scores).softmax(dim=1)
    targets += share * rankings.is_positive / positives.clamp(min=1)
    optimizer, losses = torch.optim.AdamW(student.parameters(), weight_decay=0.05), []
    steps = -(-len(queries) // settings.batch_size)
    batches = [batch for _ in range(settings.epochs) for batch in np.array_split(rng.permutation(queries), steps)]
    for step, batch in enumerate(progress("fitting the head", "steps", items=batches)):
        loss = functional.kl_div(student(matches, batch).log_softmax(dim=1), targets[batch], reduction="batchmean")
        optimizer.zero_grad()
        loss.backward()
        schedule = min((step + 1) / _WARMUP_STEPS, 1 - step / len(batches))
        optimizer.param_groups[0]["lr"] = settings.learning_rate * schedule
        optimizer.step()
        losses.append(loss.item())
    return float(np.mean(losses[-100:]))


@torch.no_grad()
def validate(student: Student, matches: Matches, rankings: Rankings, queries: np.ndarray) -> dict[str, float]:
    """MRR@10 within the queries' lists. A tie counts against the positive."""

    def mrr(scores: Tensor) -> float:
        is_positive = rankings.is_positive[queries]
        best = scores.masked_fill(~is_positive, -torch.inf).amax(dim=1, keepdim=True)
        ranks = 1 + ((scores >= best) & ~is_positive).sum(dim=1)
        return round(((ranks <= 10) / ranks).mean().item(), 4)

    weights = student.eval()(matches, queries)
    student.train()
    return {"bm25": mrr(rankings.bm25[queries]), "weights": mrr(weights), "teacher": mrr(rankings.scores[queries])}
