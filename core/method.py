"""A method's name and version, which with its settings decide when stored forecasts are stale."""

from typing import Any, ClassVar

Described = dict[str, Any]


class Method:
    """Raise `version` with any correction that moves the numbers. Never change `name`.

    Nothing is read from the names of classes or fields, so those are free to change.
    """

    name: ClassVar[str]
    version: ClassVar[int] = 1

    def settings(self) -> Described:
        """Return whatever else the numbers depend on, as JSON data.

        The keys are stored, so they stay.
        """
        return {}

    @property
    def parts(self) -> "tuple[type[Method], ...]":
        """Return the methods inside this one, whose corrections are its own too."""
        return ()

    def described(self) -> Described:
        # A first version is left out, as it is in workspaces from before there were versions.
        revision = {"revision": self.version} if self.version > 1 else {}
        parts = {f"{part.name}_revision": part.version for part in self.parts if part.version > 1}
        return {"family": self.name, **self.settings(), **revision, **parts}
