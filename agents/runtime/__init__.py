"""Drives the processors live: Faust agents feed a runner, which keeps the commit order."""
