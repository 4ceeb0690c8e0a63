"""A local webhook receiver that keeps what it is sent."""

import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

from tests.support.servers import wait_for


class Post(NamedTuple):
    path: str
    headers: dict
    body: bytes
    status: int
    at_s: float

    @property
    def json(self):
        return json.loads(self.body)


class Receiver(ThreadingHTTPServer):
    """`answers[path]` lists the statuses to give in turn, each alone or with its headers; the last one stays."""

    def __init__(self, tls=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        if tls:
            # The handshake is left to the request's thread, so a client that stalls in it cannot block the server.
            self.socket = tls.wrap_socket(self.socket, server_side=True, do_handshake_on_connect=False)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.server_port}"
        self.posts = []
        self.answers = {}

    def taken(self, path):
        return [post for post in self.posts if post.path == path and post.status == 200]

    def wait_for(self, path, count):
        wait_for(lambda: len(self.taken(path)) >= count, f"{count} posts to {path}")
        return self.taken(path)

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        answers = self.server.answers.get(self.path, [200])
        answer = answers.pop(0) if len(answers) > 1 else answers[0]
        status, headers = answer if isinstance(answer, tuple) else (answer, {})
        body = self.rfile.read(int(self.headers["Content-Length"]))
        self.server.posts.append(Post(self.path, dict(self.headers), body, status, time.monotonic()))
        self.send_response(status)
        for name, value in (headers | {"Content-Length": "0"}).items():
            self.send_header(name, value)
        self.end_headers()

    def log_message(self, *_):
        pass
