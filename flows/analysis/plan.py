"""From a request to its steps and their keys. Planning reads no arrays.

A key is a hash of a step's name, version and parameters, of the parts of the recordings that it reads, and of
its inputs' keys. A result that is stored under the same key can be reused.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ephyslake.analyses.core.chains import (
    ActiveInput,
    active_inputs,
    ignores_marks,
    own_values,
    read_by_cleaning,
)
from ephyslake.analyses.core.declaration import Analysis, Names
from ephyslake.analyses.core.parameters import Parameters
from ephyslake.flows.analysis import templates
from ephyslake.flows.analysis.lookup import chain, chain_parameters, find
from ephyslake.store.catalog.documents import digest
from ephyslake.store.catalog.entries import EDITS_DEPENDENCY, Entry, ResultEntry
from ephyslake.store.errors import InputError, UsageError, listing, unknown_name
from ephyslake.store.model.marks import BAD_SPANS
from ephyslake.store.model.source import IMPORTED

_MAX_DEPTH = 32


@dataclass(frozen=True)
class Node:
    """One step of a plan, on one recording or on a group.

    `inputs` holds, for each recording, the earlier nodes and other recordings that the step reads. `result`
    is the entry that will be published. It has no store yet, unless the result is `imported`.
    """

    analysis: Analysis
    parameters: Parameters | None
    entries: Sequence[Entry]
    inputs: Sequence[NodeInputs]
    result: ResultEntry
    imported: bool = False

    @property
    def item(self) -> str:
        return "(group)" if self.result.group else self.entries[0].id

    @property
    def name(self) -> tuple[str, str]:
        """What identifies the node. Unlike its key, this differs between recordings with equal samples."""
        return self.result.analysis, self.result.file_name

    def earlier(self) -> list[Node]:
        return [node for inputs in self.inputs for node in inputs.values() if isinstance(node, Node)]

    def with_earlier(self) -> Iterator[Node]:
        """Every node that this one reads, directly or not, and then itself."""
        for node in self.earlier():
            yield from node.with_earlier()
        yield self

    @property
    def depth(self) -> int:
        return 1 + max((node.depth for node in self.earlier()), default=0)


NodeInputs = Mapping[str, Node | Entry]  # what a step reads for one recording, by the input's name


class _Validated(NamedTuple):
    """A step's parameters, the same as JSON, and the names of those that are off their defaults."""

    parameters: Parameters
    values: dict[str, Any]
    changed: list[str]


@dataclass
class _Provenance:
    """Collects the fields of a `ResultEntry` that cover a step's whole chain."""

    versions: dict[str, str]
    parameters: dict[str, Any]
    request: dict[str, Any]
    changed: list[str]
    needs: dict[str, dict[str, str | None]] = field(default_factory=dict)

    def add_needs(self, id: str, fingerprints: Mapping[str, str | None]) -> None:
        self.needs.setdefault(id, {}).update(fingerprints)

    def add_earlier(self, earlier: ResultEntry, own: Collection[str], fixed: Collection[str]) -> None:
        """Add what an input's result rests on.

        `own` names the step's own parameters. An input's parameter of the same name and another value is
        noted as `<its step>.<name>`. Those that the step has `fixed` follow from its own, and are left out.
        """
        self.versions |= earlier.versions
        for id, fingerprints in earlier.needs.items():
            self.add_needs(id, fingerprints)
        free = [name for name in earlier.request if name.rpartition(".")[2] not in fixed]
        for name in free:
            differs = name in own and self.request[name] != earlier.request[name]
            label = f"{earlier.analysis}.{name}" if differs else name
            self.request.setdefault(label, earlier.request[name])
            self.parameters.setdefault(label, earlier.parameters[name])
        self.changed += [name for name in earlier.changed if name in free]


def names_of(names: Names, parameters: Parameters) -> list[str]:
    """A declaration's `reads` or `columns` for these parameters, sorted."""
    listed = names(parameters) if callable(names) else names
    return [listed] if isinstance(listed, str) else sorted(set(listed))


def imported_result(entry: Entry, name: str, declared: Analysis | None) -> ResultEntry | None:
    """The entry of the result `name` if it was imported with this recording. It stands in for the step."""
    if not (refs := entry.attachment_refs(IMPORTED + name)):
        return None
    return ResultEntry(
        analysis=name,
        key=refs[0].digest,
        versions={},
        recordings=[entry.id],
        group=bool(declared and declared.group),
        needs={entry.id: {f"attachment:{IMPORTED}{name}": refs[0].digest}},
        tables=list(declared.tables) if declared else [],
        main_table=declared.main_table if declared else None,
        store=refs[0],
        time=entry.time,
    )


def check_request(name: str, request: Mapping[str, Any]) -> None:
    """Refuse a request that would be wrong for any recording, such as one with an unknown parameter."""
    known = chain_parameters(name, request)
    for parameter in request:
        if parameter not in known:
            raise UsageError(f"{name}: {unknown_name('parameter', parameter, known)}")
    try:
        if not templates.columns_in(request):
            Planner(name, request, None).member_inputs(Entry(id=""))
            return
        for step in chain(name, request):
            for parameter in step.parameters.model_fields.keys() & request.keys():
                if not templates.columns_in(request[parameter]):
                    step.parameters.read_one(parameter, request[parameter])
    except UsageError as error:
        raise UsageError(f"{name}: {error}") from None


class Planner:
    """Turns one request into nodes, for the lake's `current` recordings.

    If `current` is None, it only checks the request.
    """

    def __init__(self, name: str, request: Mapping[str, Any], current: Mapping[str, Entry] | None) -> None:
        self.analysis, self._request, self._current = find(name), request, current
        self.companions: set[str] = set()  # recordings whose samples are read beside another's
        self._validated: dict[tuple[str, str], _Validated] = {}

    def recording_node(self, entry: Entry) -> Node:
        """The analysis on one recording."""
        return self._node(self.analysis, entry, {}, 0)

    def member_inputs(self, entry: Entry) -> NodeInputs:
        """What the analysis reads for one member of a group."""
        parameters = self._validate(self.analysis, None if self.analysis.group else entry, {}).parameters
        return self._inputs(self.analysis, parameters, entry, {}, 0)

    def require_columns(self, entries: Sequence[Entry]) -> None:
        """Refuse a group step that needs a metadata column or value which no recording has."""
        present = {column for entry in entries for column in entry.text}
        parameters = self._validate(self.analysis, None, {}).parameters
        for column in parameters.required_columns():
            if column not in present:
                cause = unknown_name("metadata column", column, sorted(present))
                raise UsageError(f"{self.analysis.name}: {cause}; set it with `ephyslake annotate`")
        parameters.check_metadata([entry.metadata for entry in entries])

    def group_node(self, members: Sequence[tuple[Entry, NodeInputs]], where: str | None) -> Node:
        """The analysis on a group, from each member's `member_inputs`."""
        return self._assemble(self.analysis, members, {}, where)

    def unused_parameters(self, planned: Sequence[tuple[Entry, Node | NodeInputs]]) -> list[str]:
        """Warnings for the parameters of the request that none of a recording's steps takes."""
        if not self._request:
            return []
        ids: dict[str, list[str]] = {}
        for entry, plan in planned:
            last = [plan] if isinstance(plan, Node) else [n for n in plan.values() if isinstance(n, Node)]
            steps = [n.analysis for node in last for n in node.with_earlier() if not n.imported]
            if self.analysis.group:
                steps.append(self.analysis)
            if unused := set(self._request).difference(*(step.parameters.model_fields for step in steps)):
                ids.setdefault(listing(sorted(unused)), []).append(entry.id)
        return [
            f"{self.analysis.name} {listing(who, 3)}: {names} had no effect, "
            "since that step is switched off or its result was imported"
            for names, who in ids.items()
        ]

    def _node(self, analysis: Analysis, entry: Entry, fixed: Mapping[str, Any], depth: int) -> Node:
        if analysis.group or depth > _MAX_DEPTH:
            raise UsageError(f"{analysis.name} cannot be an input: it is a group step, or it reads itself")
        if imported := imported_result(entry, analysis.name, analysis):
            return Node(analysis, None, [entry], [], imported, imported=True)
        parameters = self._validate(analysis, entry, fixed).parameters
        inputs = self._inputs(analysis, parameters, entry, fixed, depth)
        return self._assemble(analysis, [(entry, inputs)], fixed, None)

    def _validate(self, analysis: Analysis, entry: Entry | None, fixed: Mapping[str, Any]) -> _Validated:
        """A step's parameters, with templates filled in from `entry`, which is None for a group."""
        values = own_values(analysis, self._request, fixed)
        if templated := [name for name, value in values.items() if templates.columns_in(value)]:
            if entry is None:
                raise UsageError(f"{templated[0]} holds for the whole group, and cannot come from a column")
            values = templates.fill(values, entry.text)
        memo = analysis.name, repr(values)
        if memo not in self._validated:
            try:
                parameters = analysis.parameters.read(values)
            except UsageError as error:
                if templated:
                    raise InputError(f"{error}; check its metadata") from None
                raise
            changed = [name for name in values if not parameters.is_default(name)]
            self._validated[memo] = _Validated(parameters, parameters.model_dump(mode="json"), changed)
        return self._validated[memo]

    def _inputs(
        self, analysis: Analysis, parameters: Parameters, entry: Entry, fixed: Mapping[str, Any], depth: int
    ) -> NodeInputs:
        inputs: dict[str, Node | Entry] = {}
        for needed, also_fixed in _active(analysis, parameters, entry):
            source = self._other(needed.recording(parameters)) if needed.recording else entry
            if needed.step:
                inputs[needed.key] = self._node(find(needed.step), source, {**fixed, **also_fixed}, depth + 1)
            else:
                inputs[needed.key] = source
                if source is not entry:
                    self.companions.add(source.id)
        return inputs

    def _other(self, id: str) -> Entry:
        """Another recording that an input names."""
        if self._current is None:
            return Entry(id=id)
        if id not in self._current:
            raise InputError(unknown_name("recording", id, self._current))
        return self._current[id]

    def _assemble(
        self,
        analysis: Analysis,
        members: Sequence[tuple[Entry, NodeInputs]],
        fixed: Mapping[str, Any],
        where: str | None,
    ) -> Node:
        """The node of a step whose inputs are planned, with its key and its provenance.

        Whatever enters the key must keep its form and order, or every stored result is computed again.
        """
        entries = [entry for entry, _ in members]
        parameters, own, changed = self._validate(analysis, None if analysis.group else entries[0], fixed)
        asked = own_values(analysis, self._request, fixed)
        request = {k: asked[k] if templates.columns_in(asked.get(k)) else v for k, v in own.items()}
        provenance = _Provenance({analysis.name: analysis.version}, dict(own), request, list(changed))
        derived = entries[0].derived
        if derived and not analysis.group:
            for name, value in derived.get("parameters", {}).items():
                provenance.parameters[f"{derived['step']}.{name}"] = value

        declared = ["signal", *(f"attachment:{name}" for name in names_of(analysis.reads, parameters))]
        columns = names_of(analysis.columns, parameters)
        dependencies = [*declared, *(f"column:{name}" for name in [*columns, *templates.columns_in(asked)])]
        identities, input_keys = [], {}
        for entry, inputs in members:
            implied = _implied_dependencies(analysis, parameters, entry)
            provenance.add_needs(entry.id, {name: entry.fingerprint(name) for name in dependencies} | implied)
            fixed_for = {needed.key: values for needed, values in _active(analysis, parameters, entry)}
            keys = {}
            for name, source in inputs.items():
                if isinstance(source, Entry):
                    read = {
                        "signal": source.fingerprint("signal"),
                        "marks": source.fingerprint("marks"),
                        **_edits(source),
                    }
                    provenance.add_needs(source.id, read)
                    keys[name] = "+".join(filter(None, read.values()))
                else:
                    provenance.add_earlier(source.result, own, fixed_for[name])
                    keys[name] = source.result.key
                input_keys[f"{name}/{entry.id}" if analysis.group else name] = keys[name]
            fingerprints = [entry.fingerprint(name) for name in declared]
            fingerprints += [f"{name} {value}" for name, value in implied.items() if value]
            # Only a group's key holds ids, so that recordings with equal samples share their results.
            id = entry.id if analysis.group else False
            identities.append([id, fingerprints, [entry.metadata.get(name) for name in columns], keys])

        keyed = [(name, own[name]) for name in parameters.names_in_key()]
        result = ResultEntry(
            analysis=analysis.name,
            key=digest([analysis.name, analysis.version, keyed, identities]),
            versions=provenance.versions,
            recordings=[entry.id for entry in entries],
            group=analysis.group,
            where=where,
            parameters=provenance.parameters,
            request=provenance.request,
            changed=sorted(set(provenance.changed)),
            needs=provenance.needs,
            inputs=input_keys,
            tables=list(analysis.tables),
            main_table=analysis.main_table,
        )
        return Node(analysis, parameters, entries, [inputs for _, inputs in members], result)


def _active(analysis: Analysis, parameters: Parameters, entry: Entry) -> list[ActiveInput]:
    attachments = {name for name in names_of(analysis.reads, parameters) if entry.attachment_refs(name)}
    return active_inputs(analysis, parameters, attachments)


def _implied_dependencies(analysis: Analysis, parameters: Parameters, entry: Entry) -> dict[str, str | None]:
    """The fingerprints of what a step reads without declaring it. They enter a key only if they exist."""
    names = [f"attachment:{name}" for name in read_by_cleaning(analysis, parameters)]
    sees_marks = analysis.cleans or BAD_SPANS in names_of(analysis.reads, parameters)
    if sees_marks and not ignores_marks(analysis, parameters):
        names.append("marks")
    return {name: entry.fingerprint(name) for name in names} | _edits(entry)


def _edits(entry: Entry) -> dict[str, str | None]:
    """The fingerprint of the recording's channel edits under its name, or nothing if it has none."""
    edits = entry.fingerprint(EDITS_DEPENDENCY)
    return {EDITS_DEPENDENCY: edits} if edits else {}
