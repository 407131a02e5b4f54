"""The one exception that reaches a user as a message."""


class InputError(Exception):
    """Something the user handed in cannot be used. The text names the file, the place and the cause."""


def cause_of(error: BaseException) -> str:
    """The system's own words for an error, without the errno and the repeated file name."""
    return getattr(error, "strerror", None) or str(error) or type(error).__name__
