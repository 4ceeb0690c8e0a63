"""The operators that have a recogniser, in small files of their shape."""

import json

import numpy as np
import pytest

from tests.support.exports import parse, refusal, times, zipped

ELIA_WIND_PARTS = [
    ("Offshore", "Federal", "Elia"),
    *(("Onshore", r, g) for r in ("Flanders", "Wallonia") for g in ("Elia", "Dso")),
]


def aemo(*tables):
    lines = ["C,NEMP.WORLD,REPORT,AEMO,PUBLIC,2025/01/02,00:00:10,1,REPORT,1"]
    for name, header, *rows in tables:
        lines += [f"I,DISPATCH,{name},1,{header}", *(f"D,DISPATCH,{name},1,{row}" for row in rows)]
    return "\r\n".join([*lines, 'C,"END OF REPORT",9', ""])


def test_aemo_stamps_end_their_interval_in_market_time_whatever_the_slots_zone():
    rows = [f'"2025/01/02 00:05:00",{unit},"2025/01/02 00:00:09"' for unit in ("HILL_WF,31.5", "GAS1,80")]
    text = aemo(("UNIT_SCADA", "SETTLEMENTDATE,DUID,SCADAVALUE,LASTCHANGED", *rows))
    frame = parse(text, where=("DUID=HILL_WF",), timezone="Australia/Sydney")
    assert (times(frame), frame["power_mw"].tolist()) == (["2025-01-01T14:00"], [31.5])
    assert '--where "DUID=' in refusal(text)


def test_aemo_intervention_gives_the_physical_run_and_a_farms_availability():
    header = "SETTLEMENTDATE,DUID,DISPATCHINTERVAL,INTERVENTION,INITIALMW,TOTALCLEARED,AVAILABILITY,SEMIDISPATCHCAP"
    rows = ["00:05:00,HILL_WF,1,0,9,50,50,0", "00:10:00,HILL_WF,2,1,9,20,60,1", "00:10:00,HILL_WF,2,0,9,60,60,0"]
    prices = ("PRICE", "SETTLEMENTDATE,REGIONID,RRP", "2025/01/02 00:05:00,SA1,40")
    archive = zipped({"A.CSV": aemo(prices, ("UNIT_SOLUTION", header, *(f"2025/01/02 {row}" for row in rows)))})
    frame = parse(archive, where=("DUID=HILL_WF",), power_columns=("TOTALCLEARED",))
    assert frame[["power_mw", "available_mw", "capped"]].to_numpy().tolist() == [[50, 50, 0], [20, 60, 1]]
    assert parse(archive, where=("INTERVENTION=0",), power_columns=("TOTALCLEARED",))["power_mw"].tolist() == [50, 60]


@pytest.mark.parametrize("field", ["measured", "realtime"])
def test_elia_adds_its_parts_and_a_null_or_absent_one_makes_a_gap(field):
    records = [
        dict(zip(("offshoreonshore", "region", "gridconnectiontype"), part, strict=True))
        | {
            "datetime": f"2025-06-01T00:{minute:02}:00+00:00",
            field: 10.0,
            "dayaheadforecast": 9,
            "monitoredcapacity": 20,
        }
        for minute in (0, 15, 30, 45)
        for part in ELIA_WIND_PARTS
    ]
    records[7][field] = None
    frame = parse(json.dumps({"total_count": 20, "results": [*records[:-1], records[0] | {field: 11.0}]}))
    assert frame["power_mw"].tolist() == pytest.approx([51, np.nan, 50, np.nan], nan_ok=True)
    assert frame.loc[0, ["capacity_mw", "forecast_power_mw"]].tolist() == [100, 45]


@pytest.mark.parametrize(
    ("regions", "where", "expected"),
    [
        ("Antwerp Limburg Flanders Liège Wallonia Brussels Belgium", (), 70),
        ("Antwerp Limburg Flanders Liège Brussels", (), 30 + 20 + 5),
        ("Antwerp Limburg Flanders Belgium", ("Region=Limburg",), 12),
    ],
)
def test_elia_solar_counts_no_region_twice(regions, where, expected):
    mw = {"Antwerp": 10, "Limburg": 12, "Flanders": 30, "Liège": 20, "Wallonia": 35, "Brussels": 5, "Belgium": 70}
    rows = [f"2025-06-01T12:00:00+02:00;PT15M;{region};{mw[region]};1;0.5" for region in regions.split()]
    header = "\ufeffDatetime;Resolution code;Region;Measured & Upscaled;Most recent forecast;Load factor"
    assert parse("\n".join([header, *rows]), where=where)["power_mw"].tolist() == [expected]


@pytest.mark.parametrize(("offshore", "expected"), [("800", 1500), ("n/e", 700)])
def test_entsoe_generation(offshore, expected):
    fuels = ("Fossil Gas", "Solar", "Wind Offshore", "Wind Onshore")
    header = '"Area","MTU",' + ",".join(f'"{fuel}  - Actual Aggregated [MW]"' for fuel in fuels)
    row = f'"BZN|XX","02.07.2023 00:00 - 02.07.2023 01:00 (CET/CEST)","n/e","0","{offshore}","700"'
    frame = parse(f"{header}\n{row}", kind="wind")
    assert (times(frame), frame["power_mw"].tolist()) == (["2023-07-01T22:00"], [expected])


def test_entsoe_load_takes_the_actual_through_both_clock_changes():
    ranges = [
        ("25.03", 1, 1),
        ("25.03", 2, ""),
        ("25.03", 3, 2),
        ("28.10", 1, 3),
        ("28.10", 2, "N/A"),
        ("28.10", 2, 4),
        ("28.10", 3, 5),
    ]
    rows = [f'"{day}.2018 0{hour}:00 - {day}.2018 0{hour + 1}:00","9","{mw}"' for day, hour, mw in ranges]
    header = '"Time (CET)","Day-ahead Total Load Forecast [MW] - BZN|XX","Actual Total Load [MW] - BZN|XX"'
    frame = parse("\n".join([header, *rows]), kind="load").dropna()
    assert [time[5:13] for time in times(frame)] == ["03-25T00", "03-25T01", "10-27T23", "10-28T01", "10-28T02"]
    assert frame["power_mw"].tolist() == [1, 2, 3, 4, 5]


def test_entsoe_with_slashes_is_day_first():
    text = '"MTU (UTC)","Area","Actual Total Load (MW)"\n"01/02/2025 00:00 - 01/02/2025 00:15","BZN|XX","9000"'
    assert times(parse(text)) == ["2025-02-01T00:00"]


@pytest.mark.parametrize(
    ("times_header", "suffix", "row"),
    [
        ("Datum von;Datum bis", "Originalauflösungen", "01.01.2022 00:00;01.01.2022 00:15;1.200;2.050;-"),
        ("Start date;End date", "Original resolutions", "Jan 1, 2022 12:00 AM;Jan 1, 2022 12:15 AM;1,200;2,050;-"),
    ],
)
def test_smard(times_header, suffix, row):
    header = ";".join(
        [times_header, *(f"{fuel} [MWh] {suffix}" for fuel in ("Wind Offshore", "Wind Onshore", "Kernenergie"))]
    )
    frame = parse(f"\ufeff{header}\n{row}", kind="wind")
    assert (times(frame), frame["power_mw"].tolist()) == (["2021-12-31T23:00"], [13000])


def test_eirgrid_has_no_header_and_empty_rows_where_the_clock_jumps():
    text = "\n".join(
        f"27-Mar-2022 {hour:02}:00:00,WIND_ACTUAL,ALL,{mw}" for hour, mw in enumerate(["800.0", "", "780.0"])
    )
    frame = parse(text, time_column="1", power_columns=("4",), timezone="Europe/Dublin")
    assert (times(frame), frame["power_mw"].tolist()) == (["2022-03-27T00:00", "2022-03-27T01:00"], [800, 780])


def test_bpa_has_title_lines_tabs_and_rows_still_to_come():
    title = "Load & wind\nat 5-minute intervals, last 7 days\nDates: 01Apr2014 - 08Apr2014\n\n"
    text = title + "Date/Time   \tLoad\tWind\n04/07/2014 10:10\t6000\t3700\n04/07/2014 10:15\t\t\n04/07/2014 10:20"
    frame = parse(text, timezone="America/Los_Angeles", power_columns=("Wind",))
    assert times(frame)[0] == "2014-04-07T17:10"
    assert frame["power_mw"].tolist() == pytest.approx([3700, np.nan, np.nan], nan_ok=True)


def test_a_scada_log_gives_its_power_and_wind_but_not_its_curve():
    header = "Date/Time,LV ActivePower (kW),Wind Speed (m/s),Theoretical_Power_Curve (KWh),Wind Direction (°)"
    frame = parse(f"{header}\n02 01 2018 00:00,380,5.3,416,260\n13 01 2018 00:00,1,2,3,4", timezone="Europe/Istanbul")
    assert times(frame)[0] == "2018-01-01T21:00"
    assert frame.iloc[0, 2:].to_dict() == {"power_mw": 0.38, "wind_speed_ms": 5.3, "wind_direction_deg": 260}


@pytest.mark.parametrize(("where", "expected"), [((), 12.5), (("gridconnectiontype=DSO",), 10)])
def test_elias_total_already_holds_both_grids(where, expected):
    rows = [f"2026-11-02T11:00:00+00:00;PT15M;Belgium;{grid}" for grid in ("DSO;10,000", "TSO;2,500", "Total;12,500")]
    text = "\n".join(["datetime;resolutioncode;region;gridconnectiontype;measured_upscaled", *rows])
    assert parse(text, where=where)["power_mw"].tolist() == [expected]
