"""One name for a channel that recordings spell in different ways."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence

from ephyslake.store.errors import listing, warn
from ephyslake.store.model.positions import AXES, standard_positions


def spelt_alike(channels: Iterable[Iterable[object]]) -> list[list[str]]:
    """Each recording's channel names in the commonest spelling: `FP1` and `EEG Fp1-REF` become `Fp1`."""
    layouts = [tuple(map(str, names)) for names in channels]
    known: dict[str, Hashable] = {}
    spelt, renamed = {}, []
    for layout, _ in Counter(layouts).most_common():
        sites = _sites(layout)
        free = {site: name for name, site in known.items() if name not in layout}
        spelt[layout] = [name if name in known else free.get(site, name) for name, site in sites.items()]
        for (old, site), new in zip(sites.items(), spelt[layout], strict=True):
            known.setdefault(new, site)
            if old.casefold() != new.casefold():
                renamed.append(f"{old} for {new}")
    if renamed:
        warn(f"the recordings name their channels differently; took {listing(dict.fromkeys(renamed), 4)}")
    return [spelt[layout] for layout in layouts]


def _sites(names: Sequence[str]) -> dict[str, Hashable]:
    """What identifies each channel: its standard position, else its name in any case, else its name."""
    places = standard_positions(names)[AXES].dropna().drop_duplicates(keep=False)
    folded = Counter(name.casefold() for name in names)
    by_name = {name: name.casefold() if folded[name.casefold()] == 1 else (name,) for name in names}
    return {name: tuple(places.loc[name]) if name in places.index else by_name[name] for name in names}
