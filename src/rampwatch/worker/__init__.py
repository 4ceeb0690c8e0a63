"""One running worker: its wiring, its feeds, and the commands that talk to it."""
