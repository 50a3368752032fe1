"""Finding a class by the name that a saved file gives, without importing anything."""

from typing import TypeVar

_Class = TypeVar("_Class", bound=type)


class Registry:
    """Classes by name. `sort` is the word for them in error messages."""

    def __init__(self, sort: str) -> None:
        self._sort, self._classes = sort, dict[str, dict[str | None, type]]()

    def add(self, cls: _Class) -> _Class:
        """Record a class, and return it."""
        self._classes.setdefault(cls.__name__, {})[user_module(cls)] = cls
        return cls

    def find(self, name: str, module: str | None) -> type:
        """Return the class with a name, given the `user_module` that it had when it was saved.

        A script's classes are in ``__main__`` when it is run, and elsewhere when it is imported. So
        if only one of the user's modules defines the name, its class serves.
        """
        known = self._classes.get(name, {})
        if module in known:
            return known[module]
        if len(others := [cls for own, cls in known.items() if own is not None]) == 1:
            return others[0]
        remedy = "Upgrade pymc-tsm, or import the module that defines it."
        if module is not None:
            remedy = f"It was defined in {module!r}. Import that, and no namesake, before loading."
        raise ValueError(f"The file holds a {self._sort} of the unknown kind {name!r}. {remedy}")


def user_module(cls: type) -> str | None:
    """Return the module that defines a class, or None if that is part of this package."""
    return None if cls.__module__.startswith("pymc_tsm.") else cls.__module__
