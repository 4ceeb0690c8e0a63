"""Units in headers, cells and columns, in any script and with any multiplier."""

import pytest

from tests.support.exports import parse, refusal, table


@pytest.mark.parametrize(
    ("header", "power_mw"),
    [
        ("Мощность кВт", 0.5),
        ("Мощность (МВт)", 500),
        ("Мощность (Вт)", 0.0005),
        ("Выработка (кВт·ч)", 2),
        ("Выработка (тыс. кВтч)", 2000),
        ("Генерація (МВт·год)", 2000),
        ("功率(千瓦)", 0.5),
        ("功率（万千瓦）", 5000),  # noqa: RUF001
        ("发电量(兆瓦时)", 2000),
        ("發電量(度)", 2),
        ("淨發電量(萬瓩)", 5000),
        ("実績(万kW)", 5000),
        ("実績(千kWh)", 2000),
        ("出力(㎾)", 0.5),
        ("발전량(천kW)", 500),
        ("Output (thousand kWh)", 2000),
        ("Output (thousand kilowatthours)", 2000),
        ("Output ('000 kW)", 500),
        ("Output (x1000 kWh)", 2000),
        ("Output in 100 kW", 50),
        ("Output (10³ kW)", 500),
        ("Output (0.1 kW)", 0.05),
        ("Erzeugung [Tsd. kWh]", 2000),
        ("Erzeugung in Kilowattstunden", 2),
        ("Potencia (kilovatios)", 0.5),
        ("Farm 1000 MW output", 500),
        ("Turbine 2000 kW (kW)", 0.5),
        ("Energy (kWh/15min)", 2),
    ],
)
def test_a_headers_unit(header, power_mw):
    assert parse(table(f"time,{header}", [500, 500]))["power_mw"].tolist() == pytest.approx([power_mw] * 2)


@pytest.mark.parametrize("options", [{}, {"unit": "kW"}, {"unit": "MW"}])
@pytest.mark.parametrize("header", ["Farm", "Farm (MW)"])
def test_a_cells_own_unit_overrides_all_others(header, options):
    frame = parse(table(f"time,{header}", ["1.5 MW", "830\u00a0kW", "500 mW", "\uff10"]), **options)
    assert frame["power_mw"].tolist() == pytest.approx([1.5, 0.83, 5e-7, 0], rel=1e-9, abs=0)


def test_a_bare_cell_among_several_units_needs_its_own():
    text = table("time,Farm", ["1.5 MW", "830 kW", "700"])
    assert "line 4" in refusal(text)
    assert parse(text, unit="kW")["power_mw"].tolist() == [1.5, 0.83, 0.7]


@pytest.mark.parametrize(
    ("header", "columns", "options", "expected"),
    [
        ("Value,Eenheid", [[500, 250], ["kWh"] * 2], {}, [2, 1]),
        ("Jedn.,Value", [["kW"] * 2, [500, 250]], {}, [0.5, 0.25]),
        ("Value,Ед. изм.", [[500, 250], ["кВт"] * 2], {}, [0.5, 0.25]),
        ("Value,UoM", [[500, 2], ["kW", "MW"]], {"unit": "kW"}, [0.5, 2]),
        ("Value,UoM", [[500, 2], ["MW", "MW"]], {"unit": "kW"}, [0.5, 0.002]),
        ("Value,Tag", [[500, 250], ["WTG1.ActivePower_kW"] * 2], {}, [0.5, 0.25]),
        ("Value,Unit", [[500, 250], ["T1"] * 2], {}, [500, 250]),
        ("Value,Country", [[500, 250], ["KW"] * 2], {}, [500, 250]),
        ("P,E,E unit", [[500, 250], [1, 1], ["kWh"] * 2], {"power_columns": ("P",)}, [500, 250]),
        ("Power,Sector", [[500, 250], ["W", "NW"]], {}, [500, 250]),
        ("E,U,P,V", [[1, 1], ["kWh"] * 2, [500, 250], ["W"] * 2], {"power_columns": ("P",)}, [5e-4, 2.5e-4]),
        ("Value,Unit", [[500, 9, 250], ["kW", "m/s", "kW"]], {"where": ("Unit=kW",)}, [0.5, 0.25]),
        ("Export (kW),Note", [[-500, -250], ["ok"] * 2], {"scale": -1}, [0.5, 0.25]),
    ],
)
def test_a_column_of_units(header, columns, options, expected):
    assert parse(table(f"time,{header}", *columns), **options)["power_mw"].tolist() == pytest.approx(expected)


def test_a_side_column_follows_its_cells_units_too():
    frame = parse(table("time,power_mw,available_mw", [1, 1], ["900 kW", "1.5 MW"]))
    assert frame["available_mw"].tolist() == [0.9, 1.5]


@pytest.mark.parametrize(
    ("text", "part"),
    [
        (table("time,Value,Unit", [5, 6], ["kVA"] * 2), "'kVA'"),
        (table("time,Value,Unit", [5, 6], ["kW", "m/s"]), "--where"),
        (table("time,Value,Unit", [5, 6], ["kW", "kWh"]), "mixes power and energy"),
        (table("time,Power (kW x 10)", [5, 6]), "--scale"),
    ],
)
def test_a_doubtful_unit_is_refused(text, part):
    assert part in refusal(text)
