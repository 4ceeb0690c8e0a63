"""Runs `rampwatch` as a user would."""

import contextlib
import io
import subprocess
import sys
from pathlib import Path
from unittest import mock

RAMPWATCH = str(Path(sys.executable).with_name("rampwatch"))


def run(*arguments):
    """The command in this process, which spares each test the imports. Gives `returncode`, `stdout` and `stderr`."""
    from rampwatch.cli.app import main

    argv = ["rampwatch", *map(str, arguments)]
    stdout = io.StringIO()
    stderr = io.StringIO()
    returncode = 0
    with mock.patch.object(sys, "argv", argv), contextlib.redirect_stdout(stdout), contextlib.redirect_stderr(stderr):
        try:
            main()
        except SystemExit as stop:
            returncode = stop.code or 0
    return subprocess.CompletedProcess(argv, returncode, stdout.getvalue(), stderr.getvalue())
