"""The error that bad input raises."""


class InputError(ValueError):
    """A file, message, argument or parameter cannot be used. The text names the cause."""


def one_line(text: object) -> str:
    """For a log, where a newline in a file's name or a frame id would pass for another entry."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))
