"""The error that bad input raises."""


class InputError(ValueError):
    """A file, message, argument or parameter cannot be used. The text names the cause."""
