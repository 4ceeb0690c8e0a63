"""Stand-ins on loopback for the public services, and a way to poll a feed without a worker."""

import json
import re
import threading
import time
from datetime import UTC, datetime, timedelta, timezone
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit

from rampwatch.agents.runtime.threads import in_thread
from rampwatch.settings.monitor import SiteSettings
from rampwatch.streams.feeds.feed import FeedContext
from rampwatch.streams.feeds.tracker import Tracker
from rampwatch.streams.messages.decode import decode
from rampwatch.worker.sources import open_feed
from tests.support.exports import zipped

QUARTER_S = 900
HOUR_S = 3600
DAY_S = 86400
START_S = int(datetime(2025, 3, 1, tzinfo=UTC).timestamp())


def iso(time_s):
    return datetime.fromtimestamp(time_s, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def seconds(text):
    return int(datetime.fromisoformat(text).timestamp())


class Request(NamedTuple):
    path: str
    query: dict
    headers: dict
    at_s: float


class Reply(NamedTuple):
    body: object = b""
    status: int = 200
    headers: dict | None = None
    delay_s: float = 0


class Server:
    """Answers with `answer(request)`, a `Reply` or just its body, once the replies in `first` are used up."""

    def __init__(self, answer=lambda _: Reply(status=404)):
        self.answer = answer
        self.first = []
        self.requests = []
        self.closing = threading.Event()
        self._http = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._http.owner = self
        self.url = f"http://127.0.0.1:{self._http.server_port}"

    def asked(self, part):
        return [request for request in self.requests if part in request.path]

    def __enter__(self):
        threading.Thread(target=self._http.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.closing.set()
        self._http.shutdown()
        self._http.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server = self.server.owner
        url = urlsplit(self.path)
        server.requests.append(request := Request(url.path, dict(parse_qsl(url.query)), self.headers, time.monotonic()))
        reply = server.first.pop(0) if server.first else server.answer(request)
        reply = reply if isinstance(reply, Reply) else Reply(reply)
        body = reply.body if isinstance(reply.body, bytes) else json.dumps(reply.body).encode()
        server.closing.wait(reply.delay_s)
        try:
            self.send_response(reply.status)
            for name, value in ({"Content-Length": len(body)} | (reply.headers or {})).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)
        except OSError:
            pass

    def log_message(self, *_):
        pass


ELIA_PARTS = (
    ("Offshore", "Federal", "Elia"),
    ("Onshore", "Flanders", "Dso"),
    ("Onshore", "Flanders", "Elia"),
    ("Onshore", "Wallonia", "Dso"),
    ("Onshore", "Wallonia", "Elia"),
)


def elia_rows(first_s, totals_mw, field="realtime"):
    """Five equal parts for each quarter of an hour. The forecast is 500 MW, and the capacity 5,000."""
    return [
        {
            "datetime": iso(first_s + quarter * QUARTER_S).replace("Z", "+00:00"),
            **dict(zip(("offshoreonshore", "region", "gridconnectiontype"), part, strict=True)),
            field: None if total_mw is None else total_mw / 5,
            "dayaheadforecast": 100.0,
            "monitoredcapacity": 1000.0,
        }
        for quarter, total_mw in enumerate(totals_mw)
        for part in ELIA_PARTS
    ]


class Elia:
    """Filters, orders and pages its data sets, within the service's limits."""

    def __init__(self, exports=True, **datasets):
        self.exports = exports
        self.datasets = datasets

    def __call__(self, request):
        route = re.fullmatch(r"/api/explore/v2.1/catalog/datasets/(\w+)/(records|exports/json)", request.path)
        if not route or route[1] not in self.datasets or (route[2] != "records" and not self.exports):
            return Reply({"message": "Unknown route"}, 404)
        bounds = dict(re.findall(r"datetime (>=|<) date'([^']+)Z'", request.query["where"]))
        rows = [row for row in self.datasets[route[1]] if bounds.get(">=", "") <= row["datetime"][:19] < bounds["<"]]
        rows.sort(key=lambda row: row["datetime"], reverse=True)
        if route[2] != "records":
            return rows
        limit = int(request.query["limit"])
        offset = int(request.query["offset"])
        if limit > 100 or offset + limit > 10_000:
            return Reply({"message": "Invalid value for limit or offset"}, 400)
        return {"total_count": len(rows), "results": rows[offset : offset + limit]}


def market_time(time_s):
    return datetime.fromtimestamp(time_s, timezone(timedelta(hours=10)))


def aemo_report(start_s, issue=1, **outputs_mw):
    """The name and content of the report for the five minutes from `start_s`."""
    end = market_time(start_s + 300)
    rows = [f'D,DISPATCH,UNIT_SCADA,1,"{end:%Y/%m/%d %H:%M:%S}",{duid},{mw}' for duid, mw in outputs_mw.items()]
    header = ["C,NEMP.WORLD,DISPATCHSCADA,AEMO,PUBLIC", "I,DISPATCH,UNIT_SCADA,1,SETTLEMENTDATE,DUID,SCADAVALUE"]
    name = f"PUBLIC_DISPATCHSCADA_{end:%Y%m%d%H%M}_{issue:016}"
    return f"{name}.zip", zipped({f"{name}.CSV": "\r\n".join([*header, *rows, 'C,"END OF REPORT",9', ""])})


class Aemo:
    """Folders of files, each with a listing."""

    def __init__(self, current=(), archive=None):
        self.current = dict(current)
        self.archive = archive

    def __call__(self, request):
        folder, _, name = request.path.rpartition("/")
        folders = {"/Reports/CURRENT/Dispatch_SCADA": self.current, "/Reports/ARCHIVE/Dispatch_SCADA": self.archive}
        if (files := folders.get(folder)) is None:
            return Reply(status=404)
        if name:
            return files.get(name) or Reply(status=404)
        return "<br>".join(f'<A HREF="{folder}/{name}">{name}</A>' for name in files).encode()


def open_meteo_reply(first_s, speeds_kmh, offset_s=0, series="minutely_15", name="wind_speed_100m"):
    step_s = HOUR_S if series == "hourly" else QUARTER_S
    times = [iso(first_s + number * step_s + offset_s)[:16] for number in range(len(speeds_kmh))]
    return {
        "utc_offset_seconds": offset_s,
        f"{series}_units": {"time": "iso8601", name: "km/h"},
        series: {"time": times, name: speeds_kmh},
    }


class Sent(list):
    """Records, in the order they were sent."""

    @property
    def readings(self):
        return [record for record in self if "power_mw" in record and "issued_at" not in record]

    @property
    def forecasts(self):
        return [record for record in self if "issued_at" in record]

    def powers(self, site="north"):
        return {seconds(record["time"]): record["power_mw"] for record in self.readings if record["site"] == site}


class FeedUnderTest:
    """One feed, for sites given as `{name: the feed's keys}`."""

    def __init__(self, web, sites, key="source", newest_s=None, cluster=None, session_name="test", **site_keys):
        self.warnings = []
        self.sent = Sent()
        self.rejected = []
        self.trackers = {name: Tracker(name, newest_s) for name in sites}
        settings = {
            self.trackers[name]: SiteSettings.model_validate({"name": name, "capacity_mw": 100, key: keys} | site_keys)
            for name, keys in sites.items()
        }
        self.sites = {site.name: site for site in settings.values()}
        self.feed = open_feed(key, settings, FeedContext(web, in_thread, self.warnings.append, cluster, session_name))

    async def poll(self):
        """What one poll sends; `sent` has it too, should the poll then fail."""
        self.sent = Sent()
        async for topic, message in self.feed.poll():
            self.rejected += decode(topic, message, self.sites, time.time())[1]
            self.sent += json.loads(message)
        assert all(rejected.reason == "future" for rejected in self.rejected), self.rejected
        return self.sent
