"""Prints the notifications that Alertmanager posts to it."""

import typer
from aiohttp import web


async def _print_notification(request: web.Request) -> web.Response:
    for alert in (await request.json())["alerts"]:
        labels = alert["labels"]
        summary = alert["annotations"].get("summary", "")
        state = labels.get("severity", "firing") if alert["status"] == "firing" else "resolved"
        print(f"{request.match_info['team']}: {state} {labels['alertname']}: {summary}", flush=True)
    return web.Response(status=204)


def serve(address: str) -> None:
    app = web.Application()
    app.router.add_post("/{team}", _print_notification)
    host, _, port = address.rpartition(":")
    web.run_app(app, host=host, port=int(port), print=None)


if __name__ == "__main__":
    typer.run(serve)
