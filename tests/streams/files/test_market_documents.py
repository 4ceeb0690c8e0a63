"""ENTSO-E's XML."""

import numpy as np
import pytest

from tests.support.exports import parse, refusal, times, zipped


def series(kind, points, curve="A03", resolution="PT15M", hour=0, side="in"):
    listed = "".join(f"<Point><position>{n}</position><quantity>{mw}</quantity></Point>" for n, mw in points.items())
    return (
        f"<TimeSeries><{side}BiddingZone_Domain.mRID>10YZ</{side}BiddingZone_Domain.mRID>"
        f"<quantity_Measure_Unit.name>MAW</quantity_Measure_Unit.name><curveType>{curve}</curveType>"
        + (f"<MktPSRType><psrType>{kind}</psrType></MktPSRType>" if kind else "")
        + f"<Period><timeInterval><start>2025-06-01T0{hour}:00Z</start><end>2025-06-01T0{hour + 1}:00Z</end>"
        f"</timeInterval><resolution>{resolution}</resolution>{listed}</Period></TimeSeries>"
    )


def document(*all_series, kind="A75", process="A16"):
    head = f"<type>{kind}</type><process.processType>{process}</process.processType>"
    return f'<GL_MarketDocument xmlns="urn:example">{head}{"".join(all_series)}</GL_MarketDocument>'


@pytest.mark.parametrize(("curve", "expected"), [("A03", [1.125, 1.125, 7, 7]), ("A01", [1.125, np.nan, 7, np.nan])])
def test_an_omitted_point_repeats_or_is_a_gap_as_the_curve_type_says(curve, expected):
    frame = parse(document(series("B16", {1: 1.125, 3: 7}, curve)))
    assert frame["power_mw"].tolist() == pytest.approx(expected, nan_ok=True)
    assert times(frame)[::3] == ["2025-06-01T00:00", "2025-06-01T00:45"]


def test_a_kind_takes_its_own_series_without_their_consumption():
    wind = [series("B18", {1: 10}), series("B19", {1: 1, 4: 2}), series("B19", {1: 500}, side="out")]
    text = document(*wind, series("B16", {1: 99}, resolution="PT60M"), series("B04", {1: 300}))
    assert parse(text, kind="wind")["power_mw"].tolist() == [11, 11, 11, 12]
    assert parse(text, kind="solar")["power_mw"].tolist() == [99]
    assert "--power-column" in refusal(document(series("B16", {1: 5})), kind="wind")


def test_load_in_several_documents():
    members = {f"{hour}.xml": document(series("", {1: hour + 8}, hour=hour, side="out"), kind="A65") for hour in (0, 1)}
    assert parse(zipped(members), kind="load")["power_mw"].tolist() == [8] * 4 + [9] * 4


@pytest.mark.parametrize(
    ("text", "part"),
    [
        (document(series("B19", {1: 5}), process="A01"), "forecast"),
        (document(series("B19", {5: 5})), "position '5'"),
        (document(series("B19", {1: 5}, resolution="P1Y")), "'P1Y'"),
        (document(series("B19", {1: 5}))[:-9], "not valid XML"),
        (
            "<Acknowledgement_MarketDocument><Reason><text>No match</text></Reason></Acknowledgement_MarketDocument>",
            "No match",
        ),
        ('<?xml version="1.0"?><rows/>', "XML, not a table"),
    ],
)
def test_what_holds_no_readings_is_refused(text, part):
    assert part in refusal(text)
