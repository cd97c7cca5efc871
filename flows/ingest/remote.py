"""Ingest from S3, through local mirrors, since readers and the rules for file names need a file system.

To find the recordings, the listing is laid out as empty files: the outline. To convert one, a worker
downloads its files.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, fields, replace
from pathlib import Path

from ephyslake.flows.ingest.conversion import Conversion, Converted
from ephyslake.flows.ingest.strays import skip_if_notes
from ephyslake.store.catalog.entries import Stamps
from ephyslake.store.errors import EphyslakeError, InputError, StorageError, collect_warnings, warn
from ephyslake.store.readers import FoundSource, discover
from ephyslake.store.sidefiles import SideFiles, is_side_file, with_conventions
from ephyslake.store.storage import remote
from ephyslake.store.storage.remote import Mirror, Stamp, url_of

_HEADERS = (".vhdr", ".ahdr", ".lay", ".hea")  # they name their recording's other files
_HDF5 = (".h5", ".hdf5")
_MOST_SERIES = 4  # a folder with more is one of separate recordings
_BIDS_LEVELS = 3  # from a recording's folder up to the dataset's


class RemoteSources:
    """The recordings under some `s3://` addresses. Their paths are those addresses.

    `stamps` holds what was listed, and `errors` the addresses that could not be.
    """

    def __init__(self, paths: Sequence[Path], outline: Mirror) -> None:
        self._outline = outline
        self._files: dict[str, Stamp] = {}
        self._levels: set[Path] = set()
        self.errors: dict[Path, EphyslakeError] = {}
        for path in paths:
            try:
                self._list(path)
            except EphyslakeError as error:
                self.errors[path] = error
        self._lay_out()
        named = [match for path in paths if path not in self.errors for match in self._matches(path)]
        # What a pattern matches counts as met in a folder, so that a stray file among them is no failure.
        exact = set(map(outline.local, set(paths) - self.errors.keys()))
        self.found = [
            replace(item, path=Path(outline.remote(item.path)), named=item.named and item.path in exact)
            for item in discover(named)
        ]
        self.found += [FoundSource(path, True, path.stem) for path in self.errors]
        # Neighbours that were not asked for are recordings too, and no part of those that were.
        folders = [*outline.root.iterdir(), *dict.fromkeys(path.parent for path in named if path.is_file())]
        self._recordings = {item.path: item.stem for item in discover([*folders, *named])}
        self._by_owner: dict[Path, dict[str, list[Path]]] = {}
        self.stamps: Stamps = {**self._files}
        for folder in filter(Path.is_dir, self._recordings):
            below = {url: self._files[url] for url in map(outline.remote, _files_below(folder))}
            self.stamps[outline.remote(folder)] = remote.folder_stamp(below)

    def _list(self, path: Path) -> None:
        """List what an address names, and the folders around it in which its other files may lie."""
        while "*" in str(path):
            path = path.parent
        url, local = remote.place(path), self._outline.local(path)
        # A file is asked for first, since a public one may be in a bucket that cannot be listed.
        stamp = self._files.get(url) or remote.file_stamp(url)
        files = {url: stamp} if stamp else remote.list_below(url)
        self._files |= files
        names = [file.rpartition("/")[2].lower() for file in files]
        levels = 1 if stamp else 0
        if any(name.startswith("sub-") for name in names):
            levels += _BIDS_LEVELS
        elif any(name.endswith(_HDF5) for name in names):  # anatomy lies beside a block's folder
            levels += 1
        for folder in local.parents[:levels]:
            described = self._outline.remote(local / "dataset_description.json") in self._files
            if described or folder == self._outline.root:
                break
            self._list_level(folder)
            local = folder

    def _list_level(self, folder: Path) -> None:
        from ephyslake.store.storage.bucket import AccessError

        if folder in self._levels:
            return
        self._levels.add(folder)
        url = self._outline.remote(folder)
        try:
            files, folders = remote.list_level(url)
        except AccessError:
            warn(f"{url} cannot be listed, so no side file or second part of a recording is found there")
            return
        self._files |= files
        for name in folders:
            if name.lower() == "brainplot":
                self._files |= remote.list_below(f"{url}/{name}")

    def _lay_out(self) -> None:
        """Make an empty file for each listed one, and fill the few that discovery looks into."""
        laid = {}
        for url in sorted(self._files, reverse=True):  # so that a folder comes before a marker of its name
            with suppress(InputError, OSError):
                path = self._outline.local(url)
                path.parent.mkdir(parents=True, exist_ok=True)
                if not path.is_dir():
                    path.touch()
                    laid[url] = path
            if url not in laid and self._files[url][0]:
                warn(f"left out {url}, which cannot be the name of a file here; rename it")
        self._files = {url: self._files[url] for url in laid}
        self._outline.fetch(url for url, path in laid.items() if _discovery_reads(path, self._files[url][0]))
        # One file of a numbered series of HDF5 files shows whether they together make a recording.
        series: dict[Path, dict[str, str]] = {}
        for url, path in laid.items():
            if path.suffix.lower() in _HDF5:
                series.setdefault(path.parent, {})[path.name.rpartition("_")[0]] = url
        for urls in series.values():
            for url in list(urls.values())[:_MOST_SERIES]:
                self._outline.sketch_hdf5(url)

    def _matches(self, path: Path) -> list[Path]:
        local = self._outline.local(path)
        if local.exists() or "*" not in str(path):
            return [local]
        return sorted(self._outline.root.glob(str(local.relative_to(self._outline.root))))

    def require(self, path: Path) -> None:
        """Raise the error of an address that could not be listed, or that names nothing."""
        if path in self.errors:
            raise self.errors[path]
        if not self._outline.local(path).exists():
            raise InputError("no such file or folder; check the address")

    def with_conventions(self, side: SideFiles, path: Path) -> SideFiles:
        found = with_conventions(side, self._outline.local(path))
        return _with_paths(found, lambda file: Path(self._outline.remote(file)))

    def files_of(self, path: Path) -> list[str]:
        """The addresses of a recording's files, and of those around it that its reader may look at."""
        local = self._outline.local(path)
        files = [f for f in _files_below(local) if f not in self._recordings] if local.is_dir() else [local]
        if local.is_file():
            beside = self._beside(local.parent)
            files += beside.get(self._recordings.get(local, local.stem).lower(), [])
            files += [file for file in beside.get("", []) if not is_side_file(file)]
            if local.suffix.lower() in _HEADERS:
                files += _named_in(local)
        if local.name.startswith("sub-"):
            for folder in local.parents[: _BIDS_LEVELS + 1]:
                if folder.is_relative_to(self._outline.root):
                    files += [file for suffix in ("tsv", "json") for file in folder.glob(f"*.{suffix}")]
        return [self._outline.remote(file) for file in files]

    def _beside(self, folder: Path) -> dict[str, list[Path]]:
        """A folder's files that are no recordings, by the longest recording's stem that begins their name.

        Those that begin with none are under the empty stem, since any recording may need them.
        """
        if folder not in self._by_owner:
            files = [file for file in folder.iterdir() if file.is_file()]
            stems = {self._recordings[file].lower() for file in files if file in self._recordings}
            by_owner = self._by_owner.setdefault(folder, {})
            for file in files:
                if file not in self._recordings:
                    name = file.name.lower()
                    beginnings = [name[: sign.start()] for sign in re.finditer(r"[\W_]", name)]
                    owner = max(stems.intersection(beginnings), key=len, default="")
                    by_owner.setdefault(owner, []).append(file)
        return self._by_owner[folder]


def _files_below(folder: Path) -> list[Path]:
    return [path for path in folder.rglob("*") if path.is_file()]


def _named_in(header: Path) -> list[Path]:
    """The files beside a header that it mentions, since they need not share its stem."""
    words = set()
    for line in header.read_text("utf-8", "replace").splitlines():
        words |= {*line.split()[:1], re.split(r"[=\\/]", line)[-1].strip()}
    names = (word for word in sorted(words) if "/" not in word and len(word.encode()) < 256)
    return [header.parent / name for name in names if (header.parent / name).is_file()]


def _discovery_reads(path: Path, size: int) -> bool:
    """Whether discovery reads the file: a header, or what may be the annotations of a WFDB header."""
    if path.suffix.lower() in _HEADERS:
        return True
    return size < 2**21 and path.suffix.lower() != ".dat" and path.with_suffix(".hea").exists()


def _with_paths(side: SideFiles, change: Callable[[Path], Path]) -> SideFiles:
    changed = {name: change(value) for name, value in vars(side).items() if isinstance(value, Path)}
    bad_file = side.bad_file()
    bad = (str(change(bad_file)),) if bad_file else side.bad
    return replace(side, **changed, mesh=tuple(map(change, side.mesh)), bad=bad)  # type: ignore[arg-type]


@contextmanager
def fetched(urls: Sequence[str]) -> Iterator[tuple[Mirror, dict[str, Stamp]]]:
    """Download files for the length of a `with`. Yields their mirror and their stamps.

    Errors and warnings from inside it name the originals, and not the copies.
    """
    with remote.new_mirror() as mirror:
        messages: list[str] = []
        try:
            with collect_warnings() as messages:
                yield mirror, mirror.fetch(urls)
        except (InputError, StorageError) as error:
            error.args = tuple(mirror.with_addresses(str(text)) for text in error.args)
            raise
        finally:
            for message in messages:
                warn(mirror.with_addresses(message))


@dataclass(frozen=True)
class RemoteConversion(Conversion):
    """A conversion whose recording, in `files`, or whose side files are on S3."""

    files: Sequence[str] = ()

    @classmethod
    def of(cls, conversion: Conversion, files: Sequence[str]) -> Conversion:
        """The conversion with its downloads, or unchanged if all its files are local."""
        if not files and not any(map(url_of, conversion.side.paths())):
            return conversion
        return cls(**vars(conversion), files=files)

    def __call__(self) -> list[Converted]:
        side = self.side_identity()
        urls = [] if self.stored else list(self.files)
        urls += filter(None, map(url_of, self.side.paths()))
        with fetched(urls) as (mirror, stamps):
            plain = {option.name: getattr(self, option.name) for option in fields(Conversion)}
            local = replace(
                Conversion(**plain),
                found=replace(self.found, path=mirror.local(self.found.path)) if self.found else None,
                side=_with_paths(self.side, mirror.local),
                parallel=not self.files,  # other workers cannot see this one's copies
            )
            if local.found and not (local.found.named or self.stored):
                skip_if_notes(local.found.path, self.options)
            converted = local()
        for one in converted:
            one.origin["side"] = side
            if self.files and not one.is_stored:
                read = map(mirror.remote, one.origin["stamps"])
                one.origin["stamps"] = {url: stamps.get(url) or remote.stamp(url) for url in read}
                one.origin["path"] = self.label
        return converted


def files_at(path: Path) -> list[str]:
    """The addresses to download for the recording at `path`; none for a local one."""
    if not url_of(path):
        return []
    with remote.new_mirror() as outline:
        sources = RemoteSources([path], outline)
        sources.require(path)
        return sources.files_of(path)
