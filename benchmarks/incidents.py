"""How often incidents come on a real fleet, how long they stay open, and whether they catch its large moves.

    python -m benchmarks.incidents READINGS SETTINGS

READINGS is a wide CSV file, and SETTINGS has one outermost group. The large moves are worked out here, with pandas.
"""

import sys
from pathlib import Path

import pandas as pd

import rampwatch
from rampwatch.settings.monitor import load_settings

LARGE_MOVE_SHARE = 0.12


def figures(frame: pd.DataFrame, config: Path) -> pd.DataFrame:
    """A row for each month, and one for all."""
    fleet = load_settings(config).fleet
    (group,) = (fleet.groups[name] for name in fleet.outermost)
    result = rampwatch.replay(frame, config=config, agents=["ramps"])
    spans = result.incidents.groupby("id").agg(
        kind=("kind", "first"), direction=("direction", "first"), opened=("time", "first"), ended=("time", "last")
    )
    is_over = result.incidents.groupby("id")["state"].last() == "resolved"
    spans["ended"] = spans["ended"].where(is_over, frame.index[-1] + pd.Timedelta(days=1))

    steps = pd.DataFrame(index=frame.index)
    for kind in ("ramp", "data"):
        steps[kind] = spans[spans["kind"] == kind]["opened"].value_counts().reindex(frame.index, fill_value=0)
    steps["in an hour"] = (steps["ramp"] + steps["data"]).rolling("1h").sum()
    first_records = result.alerts.drop_duplicates("id")
    steps["alerts"] = first_records["time"].value_counts().reindex(frame.index, fill_value=0)
    for direction in ("up", "down"):
        steps[direction] = False
        for span in spans[spans["direction"] == direction].itertuples():
            steps.loc[(frame.index >= span.opened) & (frame.index < span.ended), direction] = True

    capacities_mw = pd.Series({name: fleet.sites[name].capacity_mw for name in group.signs})
    changes_mw = (frame - frame.shift(freq="1h")).reindex(frame.index)[list(group.signs)] * pd.Series(group.signs)
    is_covered = changes_mw.notna() @ capacities_mw >= group.min_coverage * capacities_mw.sum()
    moves = changes_mw.sum(axis=1).where(is_covered) / group.capacity_mw
    steps["large"] = moves.abs() > LARGE_MOVE_SHARE
    steps["caught"] = steps["large"] & steps["up"].where(moves > 0, steps["down"])
    months = dict(list(steps.groupby(frame.index.strftime("%Y-%m"))))
    return pd.DataFrame({name: _figures(rows, group.step_s) for name, rows in (months | {"all": steps}).items()}).T


def _figures(steps: pd.DataFrame, step_s: int) -> dict[str, float]:
    days = len(steps) * step_s / 86400
    return {
        "alerts a day": steps["alerts"].sum() / days,
        "a day": (steps["ramp"].sum() + steps["data"].sum()) / days,
        "of them data": steps["data"].sum() / days,
        "most in an hour": steps["in an hour"].max(),
        "open up": steps["up"].mean(),
        "open down": steps["down"].mean(),
        "large moves": steps["large"].sum(),
        "large moves caught": steps["caught"].sum() / steps["large"].sum() if steps["large"].any() else float("nan"),
    }


if __name__ == "__main__":
    readings = pd.read_csv(sys.argv[1], index_col="time", parse_dates=True)
    print(figures(readings, Path(sys.argv[2])).round(3).to_string())
