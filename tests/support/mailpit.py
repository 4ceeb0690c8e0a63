"""Mailpit: a real SMTP server, whose HTTP API gives back what it was sent."""

import email
import email.policy
import json
import subprocess
from urllib.request import urlopen

from tests.support.servers import free_port, is_listening, program, wait_for


class Mailpit:
    def __init__(self, folder, *options):
        self.address = f"127.0.0.1:{free_port()}"
        self._api = f"127.0.0.1:{free_port()}"
        self._command = [program("mailpit"), "--smtp", self.address, "--listen", self._api, *options]
        self._command += ["--database", folder / "mail.db", "--disable-version-check", "--smtp-disable-rdns", "--quiet"]

    def messages(self):
        """Oldest first."""
        listed = json.loads(self._get("messages"))["messages"]
        raws = [self._get(f"message/{each['ID']}/raw") for each in reversed(listed)]
        return [email.message_from_bytes(raw, policy=email.policy.default) for raw in raws]

    def _get(self, path):
        with urlopen(f"http://{self._api}/api/v1/{path}", timeout=30) as reply:
            return reply.read()

    def __enter__(self):
        self._process = subprocess.Popen(self._command)
        wait_for(lambda: is_listening(int(self.address.split(":")[1])) and self._get("messages"), "Mailpit")
        return self

    def __exit__(self, *_):
        self._process.terminate()
        self._process.wait()
