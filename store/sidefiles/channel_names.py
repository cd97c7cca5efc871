"""Finding the channels that people name."""

from collections import defaultdict
from collections.abc import Callable, Sequence

from ephyslake.store.model.positions import site_name
from ephyslake.store.model.recording import Recording

# From strict to loose. The last finds `EEG C3-A2` for `C3`.
_SPELLINGS: tuple[Callable[[str], str], ...] = (
    str,
    lambda name: name.strip(" .").casefold(),
    lambda name: "".join(name.strip(" .").casefold().removeprefix("eeg").split()),
)


def match_channels(written: Sequence[str], recording: Recording) -> list[list[str]]:
    """For each name as it was written, the recording's channels that fit it best."""
    names = recording.source.names()
    indexes = []
    for spell in (*_SPELLINGS, site_name):
        index = defaultdict(list)
        for name in names:
            index[spell(name)].append(name)
        indexes.append(index)
    # A written suffix is never dropped: `C3-A1` is not `C3-A2`.
    spellings = (*_SPELLINGS, _SPELLINGS[-1])
    return [
        next(
            (
                index[spell(name)]
                for index, spell in zip(indexes, spellings, strict=True)
                if spell(name) in index
            ),
            [],
        )
        for name in written
    ]
