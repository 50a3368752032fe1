"""Several panels drawn over one another, for a user who gives a figure only one Axes."""

from collections.abc import Sequence
from typing import Any

from matplotlib.lines import Line2D
from matplotlib.patches import Patch

_DASHES = "--", ":", "-.", (0, (6, 2, 1, 2, 1, 2)), (0, (8, 4))
_KEY = "#555555"


class SharedPanel:
    """Stands in for a panel's own Axes. Its lines take one colour, and differ by their dashes.

    Lines that ask for the `main` colour stay solid.
    """

    def __init__(self, ax: Any, color: str, main: str) -> None:
        self._ax, self.color, self._dashes = ax, color, dict[str, Any]({main: "-"})
        self.settings: dict[str, Any] = {}
        self.artists: list[Any] = []

    def __getattr__(self, name: str) -> Any:
        return getattr(self._ax, name)

    def plot(self, *data: Any, color: str, **style: Any) -> None:
        """Draw a line, or markers."""
        (line,) = self._ax.plot(*data, color=self.color, **style)
        if line.get_linestyle() != "None":
            spare = _DASHES[(len(self._dashes) - 1) % len(_DASHES)]
            line.set_linestyle(self._dashes.setdefault(color, spare))
        self.artists.append(line)

    def fill_between(self, *data: Any, **style: Any) -> None:
        """Shade an interval."""
        self.artists.append(self._ax.fill_between(*data, **style | {"color": self.color}))

    def set(self, **settings: Any) -> None:
        """Keep the title, labels and limits until all the panels are drawn."""
        self.settings |= {key: value for key, value in settings.items() if value is not None}


def merge(ax: Any, shared: Sequence[SharedPanel]) -> dict[str, Any]:
    """Label an Axes for all of its panels, and return its legend: colours, dashes and the rest."""
    units = {panel.settings["ylabel"] for panel in shared if "ylabel" in panel.settings}
    colors, kinds = {}, dict[str, Any]()
    for panel in shared:
        name = panel.settings.pop("title")
        if len(units) > 1 and "ylabel" in panel.settings:
            name += f" ({panel.settings.pop('ylabel')})"
        ax.set(**panel.settings)
        colors[name] = Patch(color=panel.color)
        for artist in panel.artists:
            if (label := artist.get_label()).startswith("_"):
                continue
            artist.set_label(f"{name}: {label}")
            if isinstance(artist, Line2D):
                kinds[label] = key = Line2D([], [])
                key.update_from(artist)
                key.set_color(_KEY)
            else:
                kinds[label] = Patch(color=_KEY, alpha=artist.get_alpha(), linewidth=0)
    own = {artist for panel in shared for artist in panel.artists}
    entries = zip(*ax.get_legend_handles_labels(), strict=True)
    return colors | kinds | {label: handle for handle, label in entries if handle not in own}
