"""A real PostgreSQL server on loopback."""

import getpass
import os
import shutil
import signal
import subprocess
import tempfile
from itertools import count
from pathlib import Path

import psycopg
import pytest

from tests.support.servers import free_port, wait_for

PASSWORD = "p@ss/word"


def _program(name):
    # Debian keeps the server's programs off the PATH.
    found = shutil.which(name) or max(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"), default=None)
    return found or pytest.skip("needs PostgreSQL's server")


class PostgresServer:
    """It asks for `PASSWORD`, and can be stopped as in a crash and started again."""

    def __init__(self):
        self.port = free_port()
        self._numbers = count()
        # The server refuses to run as root.
        self._user = "postgres" if os.geteuid() == 0 else None

    def __enter__(self):
        initdb = _program("initdb")
        self.folder = Path(tempfile.mkdtemp(prefix="postgres-"))
        (self.folder / "password").write_text(PASSWORD)
        shutil.chown(self.folder, self._user or getpass.getuser())
        options = "-D data -U rampwatch -E UTF8 --auth scram-sha-256 --pwfile password --no-sync"
        subprocess.run([initdb, *options.split()], cwd=self.folder, user=self._user, check=True, capture_output=True)
        self.start()
        return self

    def start(self):
        options = f"-D data -h 127.0.0.1 -p {self.port} -k . -c fsync=off -c shared_buffers=32MB"
        self.process = subprocess.Popen(
            [_program("postgres"), *options.split()], cwd=self.folder, user=self._user, stderr=subprocess.DEVNULL
        )
        wait_for(lambda: self._execute("SELECT 1"), "PostgreSQL")

    def stop(self):
        self.process.send_signal(signal.SIGQUIT)
        self.process.wait()

    def new_database(self):
        """Its URL, without the password."""
        name = f"archive_{next(self._numbers)}"
        assert self._execute(f"CREATE DATABASE {name}")
        return f"postgresql://rampwatch@127.0.0.1:{self.port}/{name}"

    def _execute(self, statement):
        url = f"postgresql://rampwatch@127.0.0.1:{self.port}/postgres"
        try:
            with psycopg.connect(url, password=PASSWORD, autocommit=True) as connection:
                return connection.execute(statement) is not None
        except psycopg.OperationalError:
            return False

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self.folder)
