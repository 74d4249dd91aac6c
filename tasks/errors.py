"""What stops a run, although its input was fine or before it has read any."""

from tailcast.core.errors import InputError


class RunError(Exception):
    """The input was fine, but the work could not be done."""


class SetupError(InputError):
    """A server, a cluster or a schedule cannot be used as it is set up."""
