import math

import numpy as np
import torch

from rampwatch.models.forecast import cells

INPUTS = 3
WIDTH = 4


def test_the_mgmn_follows_the_papers_equations_5_to_7():
    random = np.random.default_rng(0)
    w_x = random.normal(size=(WIDTH, INPUTS))
    w_h = random.normal(size=(WIDTH, WIDTH))
    b_f, b_a = random.normal(size=(2, WIDTH))
    h = [0.0] * WIDTH
    state = (torch.zeros(WIDTH, dtype=torch.float64),)
    for s in random.normal(size=(10, INPUTS)):
        before = list(h)
        for unit in range(WIDTH):
            shared = sum(w_x[unit] * s) + sum(w_h[unit] * before)
            f = 1 / (1 + math.exp(-(shared + b_f[unit])))
            i = 1 - f
            a = math.tanh(shared + b_a[unit])
            h[unit] = f * before[unit] + i * a
        biases = torch.tensor(b_f), torch.tensor(b_a)
        state = cells.mgmn(torch.tensor(w_x @ s), torch.tensor(w_h) @ state[0], biases, state)
        np.testing.assert_allclose(state[0], h, atol=1e-12)


@torch.no_grad()
def test_the_gru_is_torchs():
    torch.manual_seed(0)
    theirs = torch.nn.GRUCell(INPUTS, WIDTH)
    x = torch.randn(INPUTS)
    h = torch.randn(WIDTH)
    theirs.bias_hh.zero_()
    ours = cells.gru(theirs.weight_ih @ x, theirs.weight_hh @ h, theirs.bias_ih.chunk(3), (h,))
    torch.testing.assert_close(ours[0], theirs(x, h))


@torch.no_grad()
def test_the_lstm_is_torchs():
    torch.manual_seed(0)
    theirs = torch.nn.LSTMCell(INPUTS, WIDTH)
    x = torch.randn(INPUTS)
    state = tuple(torch.randn(2, WIDTH))
    biases = (theirs.bias_ih + theirs.bias_hh).chunk(4)
    torch.testing.assert_close(
        cells.lstm(theirs.weight_ih @ x, theirs.weight_hh @ state[0], biases, state), theirs(x, state)
    )
