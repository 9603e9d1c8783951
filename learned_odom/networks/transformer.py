"""Pre-norm Transformer blocks, in operators that every ONNX provider has."""

import math

import torch
from torch import Tensor, nn

# Low enough to leave no weight after a softmax, and still within FP16.
MASKED = -1e4


class Attention(nn.Module):
    """From (B, heads, N, width / heads) to (B, N, width). `mask` (N, N) is added to the scores."""

    def __init__(self) -> None:
        super().__init__()
        self.weights = nn.Softmax(dim=3)

    def forward(
        self, queries: Tensor, keys: Tensor, values: Tensor, mask: Tensor | None = None
    ) -> Tensor:
        scores = queries @ keys.transpose(2, 3) * queries.shape[3] ** -0.5
        weights = self.weights(scores if mask is None else scores + mask)
        return (weights @ values).transpose(1, 2).flatten(2)


def causal_mask(count: int) -> Tensor:
    return torch.full((count, count), MASKED).triu(1)


def absolute_positions(count: int, width: int) -> Tensor:
    """The sines and cosines of Vaswani et al. (2017)."""
    rates = torch.exp(torch.arange(0, width, 2) * -math.log(10_000) / width)
    angles = torch.arange(count)[:, None] * rates
    return torch.stack([angles.sin(), angles.cos()], dim=2).flatten(1)


def _heads(tokens: Tensor, count: int) -> Tensor:
    return tokens.unflatten(2, (count, -1)).transpose(1, 2)


class EncoderBlock(nn.Module):
    def __init__(self, width: int, heads: int, hidden: int, dropout: float) -> None:
        super().__init__()
        self.heads, self.attention = heads, Attention()
        self.project_in = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, 3 * width))
        self.project_out = nn.Sequential(nn.Linear(width, width), nn.Dropout(dropout))
        self.feed_forward = nn.Sequential(
            nn.LayerNorm(width),
            nn.Linear(width, hidden),
            nn.ReLU(),
            nn.Linear(hidden, width),
            nn.Dropout(dropout),
        )

    def attend_to_self(self, tokens: Tensor, mask: Tensor | None = None) -> Tensor:
        queries, keys, values = _heads(self.project_in(tokens), 3 * self.heads).chunk(3, dim=1)
        return tokens + self.project_out(self.attention(queries, keys, values, mask))

    def forward(self, tokens: Tensor, mask: Tensor | None = None) -> Tensor:
        """Tokens are (B, N, width)."""
        tokens = self.attend_to_self(tokens, mask)
        return tokens + self.feed_forward(tokens)


class DecoderBlock(nn.Module):
    def __init__(self, width: int, heads: int, hidden: int, dropout: float) -> None:
        super().__init__()
        self.own = EncoderBlock(width, heads, hidden, dropout)
        self.attention = Attention()
        self.ask = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, width))
        self.offer = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, 2 * width))
        self.project_out = nn.Sequential(nn.Linear(width, width), nn.Dropout(dropout))

    def forward(self, tokens: Tensor, memory: Tensor) -> Tensor:
        tokens, heads = self.own.attend_to_self(tokens), self.own.heads
        keys, values = _heads(self.offer(memory), 2 * heads).chunk(2, dim=1)
        queries = _heads(self.ask(tokens), heads)
        tokens = tokens + self.project_out(self.attention(queries, keys, values))
        return tokens + self.own.feed_forward(tokens)
