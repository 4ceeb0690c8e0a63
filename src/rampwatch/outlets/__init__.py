"""Ways out to a dispatch centre, beside the topics and HTTP."""
