"""The archive's one error."""


class ArchiveError(Exception):
    """The archive cannot be used just now. The message is meant for an operator."""
