"""The demo: a simulated fleet, watched by a real monitor."""
