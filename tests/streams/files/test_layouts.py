"""Exports that no recogniser knows, each written across both clock changes and compared with the true times."""

import json
from dataclasses import dataclass, field
from itertools import groupby

import pytest

from tests.support.exports import assert_holds, intervals, parse, workbook

EUROPE = ("2024-03-30", "2024-10-26")
AMERICA = ("2025-03-08", "2025-11-01")
PARIS = "Europe/Paris"
LONDON = "Europe/London"
CHICAGO = "America/Chicago"


@dataclass
class Layout:
    zone: str
    minutes: int
    header: str
    row: object
    options: dict = field(default_factory=dict)
    footer: str = ""
    newest_first: bool = False
    # Whether the file names its own zone, so that none is given.
    zoned: bool = False


def comma(number):
    return f"{number:,.2f}".translate(str.maketrans(",.", ".,"))


def label_end(i, minutes):
    total = i.start.hour * 60 + i.start.minute + minutes
    return f"{total // 60:02}:{total % 60:02}"


LAYOUTS = {
    "settlement periods": Layout(
        LONDON,
        30,
        "SETTLEMENT_DATE,SETTLEMENT_PERIOD,ND,EMBEDDED_WIND_GENERATION,EMBEDDED_WIND_CAPACITY",
        lambda i: f"{i.start:%d-%b-%Y},{i.number},25000,{i.mw},6500".upper(),
        {"kind": "wind"},
    ),
    "settlement periods on midnight stamps": Layout(
        LONDON,
        30,
        "_id,Settlement Date,Settlement Period,Metered (MWh)",
        lambda i: f"{i.utc.timestamp() % 9973:.0f},{i.start:%Y-%m-%d}T00:00:00Z,{i.number},{i.mw / 2}",
    ),
    "periods without a header": Layout(
        LONDON,
        30,
        "HDR,WIND OUTTURN",
        lambda i: f"WIND,{i.start:%Y%m%d},{i.number},{i.mw}",
        {"time_column": "2", "power_columns": ("4",)},
        footer="FTR,144",
    ),
    "hour ending with a flag": Layout(
        CHICAGO,
        60,
        "DELIVERY_DATE,HOUR_ENDING,SYSTEM_WIDE_GEN,STWPF_SYSTEM_WIDE,DSTFlag",
        lambda i: f"{i.start:%m/%d/%Y},{i.start.hour + 1},{i.mw},7,{'NY'[i.start.fold]}",
        {"power_columns": ("system_wide_gen",)},
    ),
    "hour ending as a clock": Layout(
        CHICAGO, 60, "OperDay,HourEnding,TOTAL", lambda i: f"{i.start:%m/%d/%Y},{label_end(i, 60)},{i.mw}"
    ),
    "hour ending in the stamp": Layout(
        CHICAGO,
        60,
        "Hour Ending,COAST,SYSTEM",
        lambda i: f'{i.start:%m/%d/%Y} {label_end(i, 60)}{" DST" * i.start.fold},1,"{i.mw:,}"',
        {"power_columns": ("3",)},
    ),
    "hour and interval": Layout(
        CHICAGO,
        15,
        "Delivery Date,Delivery Hour,Delivery Interval,Repeated Hour Flag,MW",
        lambda i: f"{i.start:%m/%d/%Y},{i.start.hour + 1},{i.start.minute // 15 + 1},{'NY'[i.start.fold]},{i.mw}",
    ),
    "hour 25 in its place": Layout(
        "America/Los_Angeles",
        60,
        "OPR_DT,OPR_HR,OPR_INTERVAL,RENEWABLE_TYPE,MW",
        lambda i: f"{i.start:%Y-%m-%d},{25 if i.start.fold else i.start.hour + 1},0,Wind,{i.mw}",
    ),
    "standard time all year": Layout(
        "EST",
        60,
        "\\\\Hourly Demand Report,,,\n\\\\Created at 2026-01-31 07:30:13,,,\nDate,Hour,Market Demand,Ontario Demand",
        lambda i: f"{i.start:%Y-%m-%d},{i.number},1,{i.mw}",
        {"power_columns": ("Ontario Demand",)},
    ),
    "a column of zones": Layout(
        "America/New_York",
        5,
        '"Time Stamp","Time Zone","Fuel Category","Gen MW"',
        lambda i: "\n".join(f"{i.start:%m/%d/%Y %H:%M:%S,%Z},{fuel}" for fuel in (f"Wind,{i.mw}", "Hydro,3")),
        {"kind": "wind"},
    ),
    "twelve-hour clock": Layout(
        "America/New_York",
        30,
        "Local time,Output (kW)",
        lambda i: (
            f"{i.start.month}/{i.start.day}/{i.start:%y} {i.start.hour % 12 or 12}:{i.start:%M:%S %p},{i.mw * 1000}"
        ),
    ),
    "UTC beside local time": Layout(
        "America/New_York",
        60,
        "datetime_beginning_ept,datetime_beginning_utc,area,wind_generation_mw",
        lambda i: f"{i.start:%m/%d/%Y %I:%M:%S %p},{i.utc:%m/%d/%Y %I:%M:%S %p},RTO,{i.mw}",
        newest_first=True,
    ),
    "end of hour in UTC": Layout(
        CHICAGO,
        60,
        "Authority,Data Date,Hour Number,Local Time at End of Hour,UTC Time at End of Hour,Demand (MW)",
        lambda i: (
            f"X,{i.start:%m/%d/%Y},{i.number},{i.end:%m/%d/%Y %I:%M %p},"
            f"{i.end.astimezone(i.utc.tzinfo):%m/%d/%Y %I:%M %p},{i.mw}"
        ),
    ),
    "month names": Layout(CHICAGO, 60, "When|Power", lambda i: f"{i.start:%a, %B %d, %Y %I:%M %p %Z}|{i.mw} MW"),
    "hours counted to 25": Layout(
        "Europe/Madrid",
        60,
        "Generación medida\n\nFecha;Hora;Eólica (MWh);Solar fotovoltaica (MWh);",
        lambda i: f"{i.start:%d/%m/%Y};{i.number};{comma(i.mw)};0;",
        {"kind": "wind"},
        footer="Total;;1.234,00;0;",
    ),
    "hours 2A and 2B": Layout(
        "Europe/Madrid",
        10,
        "Hora,Eólica,Nuclear",
        lambda i: (
            f"{i.start:%Y-%m-%d} "
            f"{'2' + 'AB'[i.start.fold] if (i.start.day, i.start.hour) == (27, 2) else i.start.hour}"
            f":{i.start:%M},{i.mw},7"
        ),
        {"kind": "wind"},
    ),
    "date and clock, with a disclaimer": Layout(
        PARIS,
        15,
        "Périmètre\tNature\tDate\tHeures\tConsommation\tPrévision J-1\tEolien\tSolaire",
        lambda i: f"France\tDonnées définitives\t{i.start:%Y-%m-%d\t%H:%M}\t50000\t51000\t{i.mw}\tND\t",
        {"kind": "wind"},
        footer="Le gestionnaire ne garantit pas ces données, mises à jour le 01/02/2025.",
    ),
    "wind in four classes": Layout(
        "Europe/Copenhagen",
        60,
        "HourUTC;HourDK;PriceArea;OffshoreWindLt100MW_MWh;OffshoreWindGe100MW_MWh;OnshoreWindLt50kW_MWh;OnshoreWindGe50kW_MWh",
        lambda i: "\n".join(
            f"{i.utc:%Y-%m-%d %H:%M};{i.start:%Y-%m-%d %H:%M};{area};1;2;3;{mw - 6}".replace(".", ",")
            for area, mw in (("DK1", i.mw), ("DK2", 9))
        ),
        {"kind": "wind", "where": ("PriceArea=dk1",)},
        newest_first=True,
        zoned=True,
    ),
    "start and end in UTC": Layout(
        "Europe/Helsinki",
        15,
        '"startTime";"endTime";"Wind power generation - 15 min data"',
        lambda i: f'"{i.utc:%Y-%m-%dT%H:%M:%S}.000Z";"{i.end.isoformat()}";{i.mw}',
        zoned=True,
    ),
    "quarter hours by number": Layout(
        "Europe/Amsterdam",
        15,
        "Date,PTE,period_from,period_until,Measured infeed (kWh)",
        lambda i: f"{i.start:%d-%m-%Y},{i.number},{i.start:%H:%M},{i.end:%H:%M},{i.mw * 250}",
    ),
    "the date on a day's first row": Layout(
        "Europe/Berlin",
        15,
        "Windenergie Hochrechnung;\nEinheit: MW;\n\nDatum;von;bis;Istwert",
        lambda i: f"{f'{i.start:%d.%m.%y}' if i.number == 1 else ''};{i.start:%H:%M};{label_end(i, 15)};{comma(i.mw)}",
    ),
    "a range of clocks": Layout(
        "Europe/Berlin",
        15,
        "Datum;Uhrzeit;Prognose [MW];Online Hochrechnung [MW]",
        lambda i: f"{i.start:%d.%m.%Y;%H:%M} - {i.end:%H:%M};5;{comma(i.mw)}",
        newest_first=True,
    ),
    "a range without spaces": Layout(
        PARIS, 15, "Interval,kWh", lambda i: f"{i.start:%d/%m/%Y %H:%M}-{i.end:%H:%M},{i.mw * 250}"
    ),
    "a range of hours": Layout(
        "Europe/Oslo",
        60,
        "Wind production in MWh\n;Hours;NO2",
        lambda i: f"{i.start:%d-%m-%Y;%H}\u00a0-\u00a0{i.end:%H};{i.mw}",
    ),
    "an ISO interval": Layout(
        PARIS, 60, "period,GW", lambda i: f"{i.start.isoformat()}/{i.end.isoformat()},{i.mw / 1000}", zoned=True
    ),
    "production types in rows": Layout(
        PARIS,
        15,
        '"MTU (CET/CEST)","Area","Production Type","Generation (MW)"',
        lambda i: "\n".join(
            f'"{i.start:%d/%m/%Y %H:%M:%S} - {i.end:%d/%m/%Y %H:%M:%S}","BZN|FR",{cells}'
            for cells in ("Solar,5", "Wind Offshore,100", f"Wind Onshore,{i.mw - 100}")
        ),
        {"kind": "wind"},
        zoned=True,
    ),
    "stamps at the true end": Layout(
        PARIS, 10, "Timestamp,Power", lambda i: f"{i.end:%Y-%m-%d %H:%M},{i.mw}", {"stamps": "end"}
    ),
    "stamps up to 24:00": Layout(
        PARIS,
        15,
        "Timestamp,Power",
        lambda i: f"{i.start:%Y-%m-%d} {label_end(i, 15)},{i.mw}",
        {"stamps": "end"},
        newest_first=True,
    ),
    "calendar columns": Layout(
        PARIS, 30, "Year,Month,Day,Hour,Minute,Power (MW)", lambda i: f"{i.start:%Y,%m,%d,%H,%M},{i.mw}"
    ),
    "compact stamps": Layout(PARIS, 60, "MESS_DATUM;LEISTUNG;eor", lambda i: f"{i.start:%Y%m%d%H};  {i.mw};eor"),
    "clocks as four digits": Layout(PARIS, 15, "DATE TIME POWER", lambda i: f"{i.start:%Y%m%d %H%M} {i.mw}"),
    "Unix milliseconds": Layout(
        PARIS, 60, "ts,active_power_w", lambda i: f"{i.utc.timestamp() * 1000:.0f},{i.mw * 1e6}", zoned=True
    ),
    "lined-up columns": Layout(
        PARIS, 60, "Local time          Net power", lambda i: f"{i.start:%Y-%m-%d %H:%M}    {i.mw:9}"
    ),
    "a logger's three header rows": Layout(
        PARIS,
        10,
        '"TOA5","Mast","CR1000","4711"\n"TIMESTAMP","RECORD","P_Avg","WS_Avg"\n"TS","RN","kW","m/s"\n"","","Avg","Avg"',
        lambda i: f'"{i.end:%Y-%m-%d %H:%M:%S}",{i.number},{i.mw * 1000},7.5',
    ),
    "a commented header": Layout(
        "UTC",
        10,
        "# Turbine: T1\n# Time zone: UTC\n#\n"
        '# Date and time,Wind speed (m/s),Power (kW),"Power, Maximum (kW)",Rotor speed (RPM)',
        lambda i: f"{i.start:%Y-%m-%d %H:%M:%S},7,{i.mw * 1000},9,12",
        zoned=True,
    ),
    "Japanese": Layout(
        "Asia/Tokyo",
        60,
        "2024/4/2 5:40 UPDATE\n\nDATE,TIME,実績(万kW)",
        lambda i: f"{i.start.year}/{i.start.month}/{i.start.day},{i.start.hour}:00,{i.mw / 10}",
    ),
}


@pytest.mark.parametrize("season", [0, 1], ids=["spring", "autumn"])
@pytest.mark.parametrize("name", LAYOUTS)
def test_an_unknown_export_gives_the_true_times_and_power(name, season):
    layout = LAYOUTS[name]
    truth = intervals(layout.zone, (AMERICA if layout.zone.startswith("America") else EUROPE)[season], layout.minutes)
    rows = map(layout.row, reversed(truth) if layout.newest_first else truth)
    text = "\n".join([layout.header, *rows, layout.footer])
    assert_holds(parse(text, timezone=None if layout.zoned else layout.zone, **layout.options), truth)


def days(truth):
    return [list(day) for _, day in groupby(truth, lambda i: i.start.date())]


@pytest.mark.parametrize("first_day", EUROPE)
@pytest.mark.parametrize("header", ["H{:02}", "{}", "Hour {}"])
def test_a_column_for_each_hour(first_day, header):
    truth = intervals(PARIS, first_day, 60)
    lines = ["Date," + ",".join(header.format(hour) for hour in range(1, 26)) + ",Total"]
    for day in days(truth):
        lines.append(",".join([f"{day[0].start:%d/%m/%Y}", *(str(i.mw) for i in day), *[""] * (25 - len(day)), "9"]))
    assert_holds(parse("\n".join(lines), timezone=PARIS), truth)


def test_a_column_for_each_day():
    truth = intervals(PARIS, "2024-06-13", 60)
    lines = ["Output in kW", "Hour;13.06.2024;14.06.2024;15.06.2024"]
    lines += [
        ";".join([str(row[0].number), *(f"{i.mw * 1000:.0f}" for i in row)]) for row in zip(*days(truth), strict=True)
    ]
    assert_holds(parse("\n".join(lines), timezone=PARIS), truth)


@pytest.mark.parametrize("options", [{"kind": "wind"}, {"power_columns": ("wind",)}])
def test_a_row_for_each_fuel_with_the_date_in_the_corner(options):
    truth = intervals(CHICAGO, "2024-06-03", 5, days=1)
    rows = {"Renewables 06/03/2024": lambda i: f"{i.start:%H:%M}", "Solar": lambda i: "4", "Wind": lambda i: str(i.mw)}
    text = "\n".join(",".join([name, *map(cell, truth)]) for name, cell in rows.items())
    assert_holds(parse(text, timezone=CHICAGO, **options), truth)


@pytest.mark.parametrize(
    "title",
    [
        "Wind report for 27 October 2024",
        "Delivery day:,2024-10-27\nCreated:,2024-10-29 08:00",
        "Printed 29.10.2024 for 27.10.2024",
        '"Sunday, October 27, 2024"',
    ],
)
@pytest.mark.parametrize(("header", "minutes"), [("Hour", 60), ("Period", 30), ("Time", 15)])
def test_the_date_in_the_title(title, header, minutes):
    truth = intervals(PARIS, "2024-10-27", minutes, days=1)
    rows = [f"{f'{i.start:%H:%M}' if header == 'Time' else i.number},{i.mw}" for i in truth]
    assert_holds(parse("\n".join([title, "", f"{header},Wind MW", *rows, "Total,12345"]), timezone=PARIS), truth)


def test_a_title_above_each_day():
    truth = intervals(PARIS, "2024-10-26", 60)
    blocks = [
        [f"Day: {day[0].start:%d.%m.%Y}", "Hour;MW", *(f"{i.number};{i.mw}" for i in day), ""] for day in days(truth)
    ]
    assert_holds(parse("\n".join(line for block in blocks for line in block), timezone=PARIS), truth)


def test_a_sheet_for_each_day_beside_a_sheet_of_notes():
    truth = intervals(PARIS, "2024-10-26", 15)
    sheets = {"About": [["Owner", "North Wind"], ["Turbines", 12], ["Exported", "2024-11-01"]]}
    for day in days(truth):
        sheets[f"{day[0].start:%Y-%m-%d}"] = [[], [None, "Time", "MW"], *([None, i.start.time(), i.mw] for i in day)]
    assert_holds(parse(workbook(sheets), timezone=PARIS), truth)


def test_a_workbook_with_true_dates_and_a_row_of_units():
    truth = intervals(PARIS, "2024-10-26", 10)
    rows = [[i.start.replace(tzinfo=None), i.mw * 1000] for i in truth]
    sheet = [["North Wind, 20 MW"], [], ["Timestamp", "Active power"], [None, "kW"], *rows, ["Sum", 1e6]]
    assert_holds(parse(workbook({"Data": sheet}), timezone=PARIS), truth)


JSON_LAYOUTS = {
    "records in an envelope": lambda t: {
        "total": 9,
        "links": [{"rel": "self"}],
        "data": [{"startTime": i.utc.isoformat(), "datasetId": 75, "value": i.mw} for i in t],
    },
    "nested fields": lambda t: {
        "records": [{"id": "a", "fields": {"time": i.utc.isoformat(), "wind": {"mw": i.mw}}} for i in t]
    },
    "a list for each fuel": lambda t: {
        "included": [
            {
                "type": fuel,
                "attributes": {
                    "last-update": "2025-01-01T00:00:00Z",
                    "values": [{"value": i.mw * share, "percentage": 0.2, "datetime": i.start.isoformat()} for i in t],
                },
            }
            for fuel, share in (("Nuclear", 2), ("Eólica", 1))
        ]
    },
    "fuels within each time": lambda t: [
        {
            "startTime": i.utc.isoformat(),
            "data": [{"psrType": "Wind", "quantity": i.mw}, {"psrType": "Solar", "quantity": 1}],
        }
        for i in t
    ],
    "named series": lambda t: {
        "unix_seconds": [i.utc.timestamp() for i in t],
        "types": [{"name": "Wind", "data": [i.mw for i in t]}, {"name": "Load", "data": [1] * len(t)}],
    },
    "pairs": lambda t: {"unit": "kW", "series": [[i.utc.timestamp() * 1000, i.mw * 1000] for i in t]},
    "columns and rows": lambda t: {"columns": ["time", "power_mw"], "data": [[i.utc.isoformat(), i.mw] for i in t]},
    "a header row": lambda t: [["time", "Wind (kW)"], *([i.utc.isoformat(), i.mw * 1000] for i in t)],
    "keyed by time": lambda t: {"power_mw": {f"{i.utc.timestamp() * 1000:.0f}": i.mw for i in t}},
}


@pytest.mark.parametrize("name", JSON_LAYOUTS)
def test_json_layouts(name):
    truth = intervals(PARIS, "2024-10-27", 60, days=1)
    assert_holds(parse(json.dumps(JSON_LAYOUTS[name](truth)), kind="wind"), truth)
