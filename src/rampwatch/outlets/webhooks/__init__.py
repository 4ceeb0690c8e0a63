"""Posts alerts and set-points to HTTP receivers."""
