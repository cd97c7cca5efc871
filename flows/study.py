"""The study file: what to ingest and analyse, where and when. All of it is checked before any work."""

import re
import tomllib
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import Field, model_validator

from ephyslake.analyses.core.cleaning import Cleaning, read_cleaning
from ephyslake.analyses.core.parameters import Parameters
from ephyslake.flows.analysis.analyze import Analyzed, run_analysis
from ephyslake.flows.analysis.lookup import chain_parameters, find, load_plugin
from ephyslake.flows.analysis.plan import check_request
from ephyslake.flows.execution.executors import Cluster
from ephyslake.flows.execution.runs import Outcome, Run
from ephyslake.flows.ingest.batch import IngestRequest, keyword_names, run_ingest
from ephyslake.flows.ingest.conversion import origin_path
from ephyslake.flows.ingest.sources import check_sources
from ephyslake.flows.scheduling.addresses import check_address
from ephyslake.store.catalog.query import check_syntax
from ephyslake.store.errors import (
    EmptySelectionError,
    EphyslakeError,
    InputError,
    UsageError,
    collect_warnings,
    unknown_name,
)
from ephyslake.store.readers import ReadOptions
from ephyslake.store.sidefiles import SideFiles
from ephyslake.store.storage.remote import url_of

TOP_KEYS = ("lake", "plugins", "ingest", "analysis", "clean", "cluster", "schedule", "report")


class Schedule(Parameters):
    """The table `[schedule]`: when to run, how often to try again, and whom to notify."""

    cron: str | None = None
    interval_s: float | None = Field(default=None, ge=1)
    timezone: str = "UTC"
    settle_s: float = Field(default=15.0, ge=0)
    retries: int = Field(default=2, ge=0)
    retry_delay_s: float = Field(default=10.0, ge=0)
    notify: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.cron and self.interval_s:
            raise ValueError("give cron or interval_s, not both")
        for address in self.notify:
            check_address(address)
        if self.cron and not self.cron.startswith("@") and len(self.cron.split()) not in (5, 6):
            raise ValueError(f'cron {self.cron!r} needs five fields, as in "0 2 * * *" for 02:00 every day')
        try:
            ZoneInfo(self.timezone)
        except (KeyError, ValueError, OSError):
            raise ValueError(
                unknown_name("timezone", self.timezone, available_timezones()).partition(";")[0]
            ) from None
        return self


class ClusterTable(Parameters):
    """The table `[cluster]`, which becomes a `Cluster`."""

    workers: int | None = Field(default=None, ge=1)
    scheduler: str | None = None
    processes: bool | None = None
    wait_s: float = Field(default=600.0, gt=0)
    slurm: dict[str, Any] | None = None


class ReportTable(Parameters):
    """The table `[report]`."""

    path: str = "report.html"
    title: str | None = None
    group_by: str | None = None


@dataclass(frozen=True)
class AnalysisRequest:
    """One `[[analysis]]`."""

    name: str
    parameters: Mapping[str, Any]
    where: str | None = None
    recordings: Sequence[str] | None = None


@dataclass(frozen=True, kw_only=True)
class Study:
    """A study file that has been read and checked."""

    path: Path
    lake: str
    ingests: Sequence[IngestRequest] = ()
    analyses: Sequence[AnalysisRequest] = ()
    cluster: Cluster = field(default_factory=Cluster)
    schedule: Schedule = field(default_factory=Schedule)
    report: ReportTable | None = None


def run_study(run: Run, study: Study, *, settle_s: float = 0.0) -> list[Analyzed]:
    """Run a study's ingests, then its analyses, and then write its report."""
    for request in study.ingests:
        _ingest(run, replace(request, settle_s=settle_s))
    check_sources(
        run, [path for request in study.ingests if not request.may_be_empty for path in request.paths]
    )
    analyzed = []
    for asked in study.analyses:
        try:
            analyzed.append(
                run_analysis(
                    run, asked.name, asked.parameters, where=asked.where, recordings=asked.recordings
                )
            )
        except EmptySelectionError as error:  # its recordings may be yet to come
            run.outcomes.append(
                Outcome(
                    step=asked.name,
                    recording="(none)",
                    status="skipped",
                    code="no_recordings",
                    message=str(error),
                )
            )
        except UsageError as error:  # such as a column that the lake lacks; the other analyses go on
            run.outcomes.append(
                Outcome(step=asked.name, recording="(all)", status="failed", message=str(error))
            )
    if study.report and not run.dry:
        _rewrite_report(run, study.report, analyzed)
    return analyzed


def _rewrite_report(run: Run, report: ReportTable, analyzed: Sequence[Analyzed]) -> None:
    """Write the report of these analyses. If that cannot be done, the run fails, but no result is lost."""
    from ephyslake.flows.results.report_inputs import inputs_digest, was_written_from
    from ephyslake.flows.results.stored import ResultSet

    current = run.store.current()
    sets = [ResultSet(run.store, one.name, one.results, current) for one in analyzed if one.results]
    path, inputs = Path(report.path), inputs_digest(run, sets, [report.title, report.group_by])
    if was_written_from(path, inputs):
        return
    from ephyslake.dashboards.report import write_report  # the plotting libraries take seconds to load

    try:
        with collect_warnings():  # they come back as `problems`
            problems = write_report(
                run.store,
                path,
                group_by=report.group_by,
                sets=sets,
                title=report.title,
                run=run,
                inputs=inputs,
            )
    except EphyslakeError as error:
        problems = [str(error)]
    for problem in problems:
        run.outcomes.append(Outcome(step="report", recording=report.path, status="failed", message=problem))


def _ingest(run: Run, request: IngestRequest) -> None:
    matches = {path: _expanded(path) for path in request.paths}
    globbed = {origin_path(match) for path, found in matches.items() for match in found if match != path}
    paths = [match for found in matches.values() for match in found]
    run_ingest(run, replace(request, paths=paths, globbed=frozenset(globbed)))


def _expanded(path: Path) -> list[Path]:
    if url_of(path) or path.exists() or "*" not in str(path):
        return [path]
    return sorted(Path(path.anchor).glob(str(path.relative_to(path.anchor))))


def load_study(path: Path) -> Study:
    """Read and check a study file, and load its plugins."""
    from ephyslake.store.files.tables import read_text

    if not path.is_file():
        raise UsageError(f"{path}: no such study file; check the path")
    try:
        text = read_text(path)
        document = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, InputError, RecursionError) as error:
        hint = ""
        if "escape" in str(error).lower() or "hex" in str(error):  # a backslash of a Windows path
            hint = "; write paths with / or in single quotes"
        raise UsageError(f"{path}: is not valid TOML: {error}{hint}") from None
    return _Loader(path, text).study(document)


class _Loader:
    """Turns a study file's TOML into a `Study`. Each error names its line."""

    def __init__(self, path: Path, text: str) -> None:
        self._path, self._lines, self._folder = path, text.splitlines(), path.resolve().parent

    def study(self, document: Mapping[str, Any]) -> Study:
        with self._at("", 0, document):
            _known_keys(document, TOP_KEYS)
            lake = document.get("lake")
            if not isinstance(lake, str):
                raise UsageError('it names no lake; begin it with lake = "lake"')
            ingests, analyses = (_tables(document, name) for name in ("ingest", "analysis"))
            for name in ("cluster", "schedule", "report"):
                if not isinstance(document.get(name, {}), dict):
                    raise UsageError(f"write {name} as a table, under [{name}]")
        with self._at("", 0, {}, key="plugins"):
            for plugin in _texts(document, "plugins"):
                load_plugin(self._resolved(plugin))
        table = document.get("cluster", {})
        with self._at("cluster", 0, table):
            _known_keys(table, ClusterTable.model_fields)
            cluster = Cluster(**dict(ClusterTable.read(table)))
        table = document.get("schedule", {})
        with self._at("schedule", 0, table):
            _known_keys(table, Schedule.model_fields)
            schedule = Schedule.read({**table, "notify": _texts(table, "notify")})
        cleanings = {
            name: self._cleaning(name, table) for name, table in self._named_cleanings(document).items()
        }
        return Study(
            path=self._path.resolve(),
            lake=lake if "://" in lake else str(self._resolved(lake)),
            ingests=[self._ingest(number, table) for number, table in enumerate(ingests)],
            analyses=[self._analysis(number, table, cleanings) for number, table in enumerate(analyses)],
            cluster=cluster,
            schedule=schedule,
            report=self._report(document["report"]) if "report" in document else None,
        )

    def _report(self, table: Mapping[str, Any]) -> ReportTable:
        from ephyslake.flows.results.export import check_report_path

        with self._at("report", 0, table):
            _known_keys(table, ReportTable.model_fields)
            path = self._resolved(ReportTable.read(table).path)
            check_report_path(path)
            return ReportTable.read({**table, "path": str(path)})

    def _ingest(self, number: int, table: Mapping[str, Any]) -> IngestRequest:
        with self._at("ingest", number, table):
            _known_keys(table, ["path", "paths", "may_be_empty", *keyword_names()])
            paths = [self._resolved(path) for key in ("path", "paths") for path in _texts(table, key)]
            if not paths:
                raise UsageError('it names no files; add path = "raw"')
            kinds = {option.name: str(option.type) for option in (*fields(ReadOptions), *fields(SideFiles))}
            kinds |= {
                "metadata": "Path",
                "pattern": "str",
                "id": "str",
                "set": "dict",
                "may_be_empty": "bool",
            }
            keywords = {key: self._typed(table, key, kinds[key]) for key in table if key in kinds}
            return IngestRequest.from_keywords(paths, keywords)

    def _typed(self, table: Mapping[str, Any], key: str, kind: str) -> Any:
        """An ingest option's value, checked against its annotation `kind`. Paths are resolved."""
        value = table[key]
        if "Path" in kind:
            paths = [self._resolved(path) for path in _texts(table, key)]
            if isinstance(value, str):
                return paths[0]
            if "tuple" not in kind:
                raise UsageError(f"{key} names one file; write it without brackets")
            return paths
        if "tuple" in kind and type(value) is int:  # a single column or channel, by its number
            return [value]
        for word, types, name in (
            ("float", (int, float), "a number"),
            ("bool", (bool,), "true or false"),
            ("dict", (dict,), "a table"),
            ("tuple", (str, list, dict), "text or a list"),
        ):
            if word in kind and type(value) not in types:  # `isinstance` would take true for a number
                raise UsageError(f"{key} must be {name}, not {value!r}")
        if key in ("stage_codes", "channel_types", "rename_channels") and not isinstance(value, str | dict):
            raise UsageError(f'{key} must be a table, or one text such as "A=x,B=y", not {value!r}')
        if key in ("pattern", "id", "unit") and not isinstance(value, str):
            raise UsageError(f"{key} must be text, in quotes")
        return value

    def _named_cleanings(self, document: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
        with self._at("", 0, {}, key="clean"):
            tables = document.get("clean", {})
            if not isinstance(tables, dict) or not all(isinstance(table, dict) for table in tables.values()):
                raise UsageError("write each cleaning as a table with a name, as under [clean.mine]")
        return tables

    def _cleaning(self, name: str, table: Mapping[str, Any]) -> str:
        with self._at(f"clean.{name}", 0, table):
            return str(read_cleaning(table) or Cleaning())

    def _analysis(
        self, number: int, table: Mapping[str, Any], cleanings: Mapping[str, str]
    ) -> AnalysisRequest:
        with self._at("analysis", number, table):
            name, where = table.get("name"), table.get("where")
            if not isinstance(name, str) or not isinstance(where, str | None):
                raise UsageError('it needs a name, and any where as text, as in name = "band-power"')
            known = chain_parameters(find(name).name, table)
            _known_keys(table, ["name", "where", "recordings", *known])
            check_syntax(where or "")
            parameters = {
                key: value for key, value in table.items() if key not in ("name", "where", "recordings")
            }
            clean = parameters.get("clean")
            if isinstance(clean, str):  # a name, and then any changes to it
                first, comma, changes = clean.partition(",")
                parameters["clean"] = cleanings.get(first.strip(), first) + comma + changes
            check_request(name, parameters)
            return AnalysisRequest(name, parameters, where, _texts(table, "recordings") or None)

    def _resolved(self, path: str) -> Path:
        return Path(path) if url_of(path) else self._folder / Path(path).expanduser()

    @contextmanager
    def _at(self, table: str, number: int, values: Mapping[str, Any], key: str = "") -> Iterator[None]:
        """Add its place to an error: the line of the key that it names, or else of the `number`th `table`."""
        try:
            yield
        except (UsageError, InputError) as error:
            line = self._line(table, number, key or _key_in(str(error), values))
            if table in ("ingest", "analysis"):
                place = f", [[{table}]] {number + 1}"
            elif table:
                place = f", [{table}]"
            else:
                place = ""
            raise UsageError(f"{self._path}, line {line}{place}: {error}") from None

    def _line(self, table: str, number: int, key: str) -> int:
        """The line of a key, or else of its table. It is searched for: the parser keeps no positions."""
        lines = list(enumerate(self._lines, 1))
        headers = [n for n, line in lines if re.match(rf"\s*\[+\s*{re.escape(table)}\s*\]", line)]
        start = headers[number] if number < len(headers) else 1
        named = re.compile(rf"""[\s\["']*{re.escape(key)}\b""")
        return next((n for n, line in lines[start - 1 :] if key and named.match(line)), start)


def _key_in(message: str, values: Mapping[str, Any]) -> str:
    """The last key that a message names, or whose value it quotes."""
    cause = message.partition("; known:")[0].partition("(did you")[0]
    words = re.findall(r"[\w-]+", cause)
    return next((key for key in reversed(list(values)) if key in words or repr(values[key]) in cause), "")


def _known_keys(table: Mapping[str, Any], known: Collection[str]) -> None:
    for key in table:
        if key not in known:
            raise UsageError(unknown_name("key", key, known))


def _texts(table: Mapping[str, Any], key: str) -> list[str]:
    """A key's value as a list of texts. A single text may stand without brackets."""
    value = table.get(key, [])
    values = value if isinstance(value, list) else [value]
    if not all(isinstance(item, str) for item in values):
        raise UsageError(f"{key} must be text, or a list of texts")
    return values


def _tables(document: Mapping[str, Any], key: str) -> list[Mapping[str, Any]]:
    value = document.get(key, [])
    tables = value if isinstance(value, list) else [value]
    if not all(isinstance(table, dict) for table in tables):
        raise UsageError(f"write {key} as a table, under [[{key}]]")
    return tables
