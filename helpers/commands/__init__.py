"""The ``partd-book`` command."""


class CommandError(Exception):
    """A command cannot go on. The message is all that the user needs to see."""
