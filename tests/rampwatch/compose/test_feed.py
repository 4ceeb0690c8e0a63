import contextlib

import pandas as pd

from rampwatch.compose import feed

START = pd.Timestamp("2026-03-01T10:15Z")
AHEAD = pd.Timedelta("6h")


def test_every_step_has_one_reading_a_farm_and_weather_ahead_where_two_cycles_join():
    join = START + pd.Timedelta("21h")
    powers = []
    for now in pd.date_range(join - 2 * feed.STEP, periods=5, freq=feed.STEP):
        rows = feed.records_at(START, now, AHEAD)
        readings = rows.dropna(subset="power_mw").set_index("site")
        assert list(readings.index) == ["headland", "moor", "ridge"] and (readings["time"] == now).all()
        assert rows["forecast_wind_speed_ms"].count() == 3 * 25 and rows["wind_speed_ms"].count() == 3
        powers.append(readings["power_mw"] / readings["capacity_mw"])
    assert pd.DataFrame(powers).diff().abs().max().max() < 0.2


def test_a_second_start_keeps_the_history_and_goes_on_where_the_first_stopped(tmp_path, monkeypatch):
    feed.history(tmp_path)
    written = (tmp_path / "history.csv").stat().st_mtime_ns
    feed.history(tmp_path)
    assert (tmp_path / "history.csv").stat().st_mtime_ns == written

    sent = []

    def publish_two(frame, *_):
        sent.append(frame["time"].min())
        if len(sent) % 3 == 0:
            raise ConnectionError

    monkeypatch.setattr(feed, "publish_frame", publish_two)
    (tmp_path / "monitor.toml").write_text("[sites.headland]\ncapacity_mw = 100")
    for _ in range(2):
        with contextlib.suppress(ConnectionError):
            feed.send(tmp_path, tmp_path / "monitor.toml", pause_s=0)
    newest = pd.Timestamp(pd.read_csv(tmp_path / "history.csv")["time"].max())
    assert [(time - newest) / feed.STEP for time in sent] == [1, 2, 3, 3, 4, 5]
