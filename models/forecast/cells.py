"""The minimal gated memory network's cell, and the cells it is compared with.

Each takes `driven` (W_x s_t), `recurrent` (W_h h_(t-1)), its biases and its state, and gives its next state.
The state's first part is the output h_t.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

State = tuple[Tensor, ...]


def mgmn(driven: Tensor, recurrent: Tensor, biases: State, state: State) -> State:
    """The gate and the candidate share both matrices, and differ by their biases alone.

    f_t = sigmoid(W_x s_t + W_h h_(t-1) + b_f)
    a_t = tanh(W_x s_t + W_h h_(t-1) + b_a)
    h_t = f_t h_(t-1) + (1 - f_t) a_t
    """
    shared = driven + recurrent
    forget = torch.sigmoid(shared + biases[0])
    candidate = torch.tanh(shared + biases[1])
    return (torch.lerp(candidate, state[0], forget),)


def gru(driven: Tensor, recurrent: Tensor, biases: State, state: State) -> State:
    x_reset, x_keep, x_new = driven.chunk(3, -1)
    h_reset, h_keep, h_new = recurrent.chunk(3, -1)
    reset = torch.sigmoid(x_reset + h_reset + biases[0])
    keep = torch.sigmoid(x_keep + h_keep + biases[1])
    return (torch.lerp(torch.tanh(x_new + reset * h_new + biases[2]), state[0], keep),)


def lstm(driven: Tensor, recurrent: Tensor, biases: State, state: State) -> State:
    input_gate, forget, new, output_gate = (
        part + bias for part, bias in zip((driven + recurrent).chunk(4, -1), biases, strict=True)
    )
    memory = torch.sigmoid(forget) * state[1] + torch.sigmoid(input_gate) * torch.tanh(new)
    return torch.sigmoid(output_gate) * torch.tanh(memory), memory


def feedforward(driven: Tensor, recurrent: Tensor, biases: State, state: State) -> State:
    """No memory at all, to show what the cell adds."""
    return (torch.tanh(driven + biases[0]),)


class Cell(NamedTuple):
    update: Callable[[Tensor, Tensor, State, State], State]
    matrices: int
    biases: int


CELLS = {
    "mgmn": Cell(mgmn, matrices=1, biases=2),
    "gru": Cell(gru, matrices=3, biases=3),
    "lstm": Cell(lstm, matrices=4, biases=4),
    "feedforward": Cell(feedforward, matrices=1, biases=1),
}
