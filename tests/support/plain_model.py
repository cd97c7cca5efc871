"""The benchmark's plain NumPy model, which shares no code with the compiled one, as an oracle."""

import runpy
from pathlib import Path
from types import SimpleNamespace

plain = SimpleNamespace(
    **runpy.run_path(Path(__file__).parents[2] / "benchmarks/peers/corticothalamic_numpy.py")
)
