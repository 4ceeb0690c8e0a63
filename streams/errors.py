"""The error for anything a user can put right."""


class InputError(ValueError):
    """A file, setting or record is at fault. The message says where, and what to do about it."""
