"""Whether a study's report is up to date. Drawing one takes a minute, and most scheduled runs are idle."""

from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from ephyslake.analyses.core.cleaning import QUALITY
from ephyslake.flows.execution.runs import Run
from ephyslake.flows.results.stored import ResultSet
from ephyslake.store.catalog.documents import digest

_HEAD_BYTES = 1000  # the digest stands in the page's head


def inputs_digest(run: Run, sets: Sequence[ResultSet], settings: Sequence[str | None]) -> str:
    """A digest of all that the report shows: the recordings, the results, the failures and its settings."""
    recordings = sorted((entry.id, entry.version, entry.time) for entry in run.store.current().values())
    results = [[(result.key, result.recordings, result.where) for result in found.results] for found in sets]
    quality = sorted(result.key for result in run.store.results(QUALITY))
    failures = sorted((failed.step, failed.recording, failed.message) for failed in run.failures)
    return digest([version("ephyslake"), recordings, results, quality, failures, settings])


def was_written_from(path: Path, inputs: str) -> bool:
    try:
        with path.open("rb") as file:
            return inputs.encode() in file.read(_HEAD_BYTES)
    except OSError:
        return False
