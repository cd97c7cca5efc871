"""Files that describe a recording: hypnograms, events, electrodes, meshes and bad channels."""

from ephyslake.store.sidefiles.conventions import is_side_file, with_conventions
from ephyslake.store.sidefiles.loading import load_side_files
from ephyslake.store.sidefiles.options import SideFiles

__all__ = ["SideFiles", "is_side_file", "load_side_files", "with_conventions"]
