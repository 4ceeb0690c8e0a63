"""Posts alerts, incidents and set-points to HTTP receivers."""
