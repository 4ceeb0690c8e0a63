"""The HTTP server: the API, the event stream and the console."""
