"""The fleet's present state, for the HTTP server and the outlets."""
