import numpy as np

from rampwatch.models.forecast.replay_buffer import ReplayBuffer
from tests.support.forecasting import save

NAMES = ["level", "clock", "forecast_pressure_pa", "forecast_never_sent"]
RANDOM = np.random.default_rng(0)
ROWS = np.column_stack([RANDOM.random(640).clip(0.2) - 0.2, np.ones(640), RANDOM.normal(1e5, 300, 640), [np.nan] * 640])
ROWS = ROWS.astype("<f4")
ROWS[100:110] = np.nan


def test_pages_of_the_first_release_are_packed_with_next_to_no_loss():
    released = {f"history:{10 + page}": ROWS[64 * page :][:64].tobytes() for page in range(10)}
    stored = save(ReplayBuffer(list(NAMES), released, newest_step=1279), released)
    rows = ReplayBuffer(list(NAMES), stored, newest_step=1279).read(640, 640)
    assert not any(name.startswith("history:") for name in stored)
    assert sum(map(len, stored.values())) < 0.7 * sum(map(len, released.values()))
    np.testing.assert_allclose(rows, ROWS, rtol=3e-7, atol=1e-5)
    np.testing.assert_array_equal(rows[:, 0] == 0, ROWS[:, 0] == 0)
    # What a forecast's window sees is exact.
    np.testing.assert_array_equal(rows[-129:], ROWS[-129:])


def test_a_packed_row_can_be_corrected_and_a_copy_does_not_see_it():
    buffer = ReplayBuffer(list(NAMES), {})
    buffer.write(0, ROWS)
    buffer.advance(639)
    copy = buffer.copy()
    buffer.write(5, np.array([[1.1]]))
    np.testing.assert_allclose(buffer.read(4, 3)[:, 0], [ROWS[4, 0], 1.1, ROWS[6, 0]], atol=3e-5)
    np.testing.assert_allclose(copy.read(5, 1)[0, 0], ROWS[5, 0], atol=1e-5)
