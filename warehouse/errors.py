"""The error for a workspace or query that a user can correct."""


class WorkspaceError(Exception):
    """The workspace cannot be used as asked. The message names the cause and the fix."""


class DamageError(WorkspaceError):
    """A stored file is not what was written."""


class LostRecordError(DamageError):
    """A portfolio's record of holdings lacks a file."""
