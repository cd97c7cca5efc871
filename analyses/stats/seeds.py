"""Random numbers that belong to an item, so that neither the order of work nor other items change them."""

import zlib

import numpy as np


def item_rng(seed: int, *item: int | str) -> np.random.Generator:
    return np.random.default_rng([seed, *(zlib.crc32(p.encode()) if isinstance(p, str) else p for p in item)])
