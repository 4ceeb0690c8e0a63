"""Against pymodbus's own server."""

import time

import pytest

from rampwatch.streams.feeds.modbus import decode_power_mw
from rampwatch.streams.feeds.settings.plant import ModbusSettings
from rampwatch.worker.sources import check_sources
from tests.support.protocols import certificates, eventually, modbus_server, polling, settings_with
from tests.support.servers import free_port


def source(port, register=0, **keys):
    return {"type": "modbus", "url": f"tcp://127.0.0.1:{port}", "register": register, "every": "1s"} | keys


@pytest.mark.parametrize(
    ("keys", "registers", "expected"),
    [
        ({"data_type": "int32", "scale": 0.1, "unit": "kW"}, [0x0001, 0xE240], 12.3456),
        ({"data_type": "int32", "word_order": "little"}, [0xE240, 0x0001], 123456),
        ({"data_type": "int32"}, [0xFFFF, 0xFFFE], -2),
        ({"data_type": "int16"}, [0xFFFF], -1),
        ({"data_type": "uint16"}, [0x8000], 32768),
        ({"data_type": "float32"}, [0x3DCC, 0xCCCD], 0.1),
        ({"data_type": "float64", "word_order": "little"}, [0, 0, 0, 0xC004], -2.5),
        ({"scale_register": 2}, [1234, 0, 0xFFFE], 12.34),
        ({"register": 1, "scale_register": 0, "unit": "W"}, [3, 1234], 1.234),
        ({"data_type": "int16"}, [0x8000], None),
        ({"data_type": "uint16"}, [0xFFFF], None),
        ({"data_type": "int32", "word_order": "little"}, [0, 0x8000], None),
        ({"data_type": "uint32"}, [0xFFFF, 0xFFFF], None),
        ({"data_type": "float32"}, [0x7FC0, 0], None),
        ({"scale_register": 1}, [5, 0x8000], None),
        ({"missing": 0x7FFF}, [0x7FFF], None),
    ],
)
def test_registers(keys, registers, expected):
    assert decode_power_mw(ModbusSettings(**source(502) | keys), registers) == expected


async def test_a_hundred_sites_share_a_connection_through_a_restart_and_only_read():
    port = free_port()
    requests = []
    connections = []

    def keep_request(is_sent, pdu):
        requests.extend([] if is_sent else [(pdu.function_code, pdu.address, pdu.count)])
        return pdu

    sources = {str(n): source(port, n) for n in range(99)} | {"scaled": source(port, 10, device=2, scale_register=12)}
    async with polling(settings_with(sources)) as store:
        for first in (0, 500):
            devices = {1: [*range(first, first + 99)], 2: [0] * 10 + [first + 5, 0, 0xFFFF]}
            async with modbus_server(port, devices, trace_pdu=keep_request, trace_connect=connections.append):
                await eventually(lambda first=first: (first + 5) / 10 in store.powers("scaled"))
                await eventually(lambda: store.is_up["42"])
            await eventually(lambda: not store.is_up["42"])
    assert list(dict.fromkeys(store.powers("42"))) == [42, 542]
    assert store.readings("42")[-1][0] == pytest.approx(time.time(), abs=60)
    assert connections.count(True) == 2
    assert {function for function, _, _ in requests} == {3}
    assert (3, 10, 3) in requests


async def test_one_sites_fault_costs_no_other(monkeypatch):
    monkeypatch.setattr("rampwatch.streams.feeds.modbus.TIMEOUT_S", 1)
    port = free_port()
    sources = {
        "silent": source(port, device=9),
        "wrong": source(port, 40001),
        "gap": source(port, 1),
        "north": source(port, register_type="input"),
    }
    async with modbus_server(port, {1: [7, 0x8000]}, ignore_missing_devices=True):
        results = await check_sources(settings_with(sources), timeout_s=30)
    assert results["north"].power_mw == 7
    assert "device 9" in results["silent"]
    assert "addresses count from 0" in results["wrong"]
    assert "no value" in results["gap"]


async def test_tls_with_a_clients_certificate(tmp_path):
    port = free_port()
    pem = certificates(tmp_path)
    secure = source(port, url=f"tls://127.0.0.1:{port}")
    sources = {
        "north": secure | {"ca_file": pem.ca, "certificate_file": pem.client},
        "anonymous": secure | {"ca_file": pem.ca},
        "untrusted": secure | {"certificate_file": pem.client},
    }
    async with modbus_server(port, {1: [7]}, pem):
        results = await check_sources(settings_with(sources), timeout_s=30)
    assert results["north"].power_mw == 7
    assert "certificate_file" in results["anonymous"]
    assert "ca_file" in results["untrusted"]
