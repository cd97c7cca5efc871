"""A folder of HDF5 files that together make one recording, in a layout that `store/labs` knows."""

from dataclasses import replace
from pathlib import Path

from ephyslake.store.errors import InputError
from ephyslake.store.model.source import Source
from ephyslake.store.plugins import lab_modules
from ephyslake.store.readers.options import ReadOptions


def sources(path: Path, options: ReadOptions) -> list[Source]:
    for layout in lab_modules("hdf5_blocks"):
        if paths := layout.block_files(path):
            source = layout.block_source(paths, options)
            return [replace(source, files=(path, *source.files))]
    raise InputError("is a folder, but not one recording; ingest the files in it")
