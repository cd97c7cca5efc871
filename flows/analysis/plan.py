"""From a request to its steps and their keys. Planning reads no arrays."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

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
from ephyslake.store.catalog.entries import EDITS_FACET, Entry, ResultEntry
from ephyslake.store.errors import InputError, UsageError, listing, unknown_name
from ephyslake.store.model.marks import BAD_SPANS
from ephyslake.store.model.source import IMPORTED

_MAX_DEPTH = 32


@dataclass(frozen=True)
class Node:
    """A step on its recordings. `result` is its entry, complete but for a store unless it is `imported`.

    `inputs` holds, for each recording, the nodes and other recordings that the step reads.
    """

    analysis: Analysis
    parameters: Parameters | None
    entries: Sequence[Entry]
    inputs: Sequence[Mapping[str, Node | Entry]]
    result: ResultEntry
    imported: bool = False

    @property
    def item(self) -> str:
        return "(group)" if self.result.group else self.entries[0].id

    @property
    def name(self) -> tuple[str, str]:
        """Unlike the key, this tells apart recordings with equal samples."""
        return self.result.analysis, self.result.file_name

    def earlier(self) -> list[Node]:
        return [node for inputs in self.inputs for node in inputs.values() if isinstance(node, Node)]

    def with_earlier(self) -> Iterator[Node]:
        for node in self.earlier():
            yield from node.with_earlier()
        yield self

    @property
    def depth(self) -> int:
        return 1 + max((node.depth for node in self.earlier()), default=0)


def names_of(names: Names, parameters: Any) -> list[str]:
    listed = names(parameters) if callable(names) else names
    return [listed] if isinstance(listed, str) else sorted(set(listed))


def imported_result(entry: Entry, name: str, declared: Analysis | None) -> ResultEntry | None:
    """A lab's saved result, which stands in for the step."""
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
    """Refuse what would be wrong for any recording."""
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
    """Resolves one request against the lake's recordings; with None for those, it only checks it."""

    def __init__(self, name: str, request: Mapping[str, Any], current: Mapping[str, Entry] | None) -> None:
        self.analysis, self._request, self._current = find(name), request, current
        self.companions: set[str] = set()  # recordings whose samples are read beside another's
        self._read: dict[tuple[str, str], tuple[Parameters, dict[str, Any], list[str]]] = {}

    def recording_node(self, entry: Entry) -> Node:
        return self._node(self.analysis, entry, {}, 0)

    def member_inputs(self, entry: Entry) -> dict[str, Node | Entry]:
        parameters = self._parameters(self.analysis, None if self.analysis.group else entry, {})[0]
        return self._inputs(self.analysis, parameters, entry, {}, 0)

    def require_columns(self, entries: Sequence[Entry]) -> None:
        """A column or value that a group step needs, and that no recording has, is a mistyped request."""
        held = {column for entry in entries for column in entry.text}
        parameters = self._parameters(self.analysis, None, {})[0]
        for column in parameters.required_columns():
            if column not in held:
                cause = unknown_name("metadata column", column, sorted(held))
                raise UsageError(f"{self.analysis.name}: {cause}; set it with `ephyslake annotate`")
        parameters.check_metadata([entry.metadata for entry in entries])

    def group_node(
        self, members: Sequence[tuple[Entry, Mapping[str, Node | Entry]]], where: str | None
    ) -> Node:
        return self._assemble(self.analysis, members, {}, where)

    def idle_parameters(
        self, planned: Sequence[tuple[Entry, Node | Mapping[str, Node | Entry]]]
    ) -> list[str]:
        """Warnings for what was asked, but is taken by none of a recording's steps."""
        ids: dict[str, list[str]] = {}
        for entry, plan in planned if self._request else ():
            last = [plan] if isinstance(plan, Node) else [n for n in plan.values() if isinstance(n, Node)]
            steps = [n.analysis for node in last for n in node.with_earlier() if not n.imported]
            steps += [self.analysis] if self.analysis.group else []
            if idle := set(self._request).difference(*(step.parameters.model_fields for step in steps)):
                ids.setdefault(listing(sorted(idle)), []).append(entry.id)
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
        inputs = self._inputs(analysis, self._parameters(analysis, entry, fixed)[0], entry, fixed, depth)
        return self._assemble(analysis, [(entry, inputs)], fixed, None)

    def _parameters(
        self, analysis: Analysis, entry: Entry | None, fixed: Mapping[str, Any]
    ) -> tuple[Parameters, dict[str, Any], list[str]]:
        """The parameters, the same as JSON, and the names of those that are off their defaults."""
        values = own_values(analysis, self._request, fixed)
        if templated := [name for name, value in values.items() if templates.columns_in(value)]:
            if entry is None:
                raise UsageError(f"{templated[0]} holds for the whole group, and cannot come from a column")
            values = templates.fill(values, entry.text)
        memo = analysis.name, repr(values)
        if memo not in self._read:
            try:
                parameters = analysis.parameters.read(values)
            except UsageError as error:
                if templated:
                    raise InputError(f"{error}; check its metadata") from None
                raise
            changed = [name for name in values if not parameters.is_default(name)]
            self._read[memo] = parameters, parameters.model_dump(mode="json"), changed
        return self._read[memo]

    def _inputs(
        self, analysis: Analysis, parameters: Parameters, entry: Entry, fixed: Mapping[str, Any], depth: int
    ) -> dict[str, Node | Entry]:
        inputs: dict[str, Node | Entry] = {}
        for needed, given in _active(analysis, parameters, entry):
            source = self._other(needed.recording(parameters)) if needed.recording else entry
            if not needed.step and source is not entry:
                self.companions.add(source.id)
            inputs[needed.key] = (
                self._node(find(needed.step), source, {**fixed, **given}, depth + 1)
                if needed.step
                else source
            )
        return inputs

    def _other(self, id: str) -> Entry:
        if self._current is None:
            return Entry(id=id)
        if id not in self._current:
            raise InputError(unknown_name("recording", id, self._current))
        return self._current[id]

    def _assemble(
        self,
        analysis: Analysis,
        members: Sequence[tuple[Entry, Mapping[str, Node | Entry]]],
        fixed: Mapping[str, Any],
        where: str | None,
    ) -> Node:
        parameters, own, changed = self._parameters(
            analysis, None if analysis.group else members[0][0], fixed
        )
        asked = own_values(analysis, self._request, fixed)
        attachments = [f"attachment:{name}" for name in names_of(analysis.reads, parameters)]
        columns = names_of(analysis.columns, parameters)
        facets = ["signal", *attachments, *(f"column:{c}" for c in [*columns, *templates.columns_in(asked)])]
        resolved = dict(own)
        request = {k: asked[k] if templates.columns_in(asked.get(k)) else v for k, v in own.items()}
        versions, changed = {analysis.name: analysis.version}, list(changed)
        if (made := members[0][0].derived) and not analysis.group:
            resolved |= {
                f"{made['step']}.{name}": value for name, value in made.get("parameters", {}).items()
            }
        needs: dict[str, dict[str, str | None]] = {}
        identities = []
        input_keys: dict[str, str] = {}
        for entry, inputs in members:
            given = {needed.key: values for needed, values in _active(analysis, parameters, entry)}
            needs.setdefault(entry.id, {}).update({facet: entry.facet(facet) for facet in facets})
            extra = _implied_facets(analysis, parameters, entry)
            needs[entry.id].update(extra)
            keys = {}
            for name, source in inputs.items():
                if isinstance(source, Entry):
                    keys[name] = source.facet("signal") or ""
                    beside = {"signal": keys[name], "marks": source.facet("marks"), **_edits(source)}
                    needs.setdefault(source.id, {}).update(beside)
                    keys[name] = "+".join(filter(None, beside.values()))
                    continue
                earlier = source.result
                keys[name] = earlier.key
                versions |= earlier.versions
                for id, read in earlier.needs.items():
                    needs.setdefault(id, {}).update(read)
                # What this step fixes for an earlier one follows from its own parameters.
                free = [k for k in earlier.request if k.rpartition(".")[2] not in given[name]]
                for parameter in free:
                    differs = parameter in own and request[parameter] != earlier.request[parameter]
                    label = f"{earlier.analysis}.{parameter}" if differs else parameter
                    request.setdefault(label, earlier.request[parameter])
                    resolved.setdefault(label, earlier.parameters[parameter])
                changed += [parameter for parameter in earlier.changed if parameter in free]
            read_values = [entry.facet(facet) for facet in ["signal", *attachments]]
            read_values += [f"{facet} {value}" for facet, value in extra.items() if value]
            identities.append(
                [analysis.group and entry.id, read_values, [entry.metadata.get(c) for c in columns], keys]
            )
            input_keys |= {
                f"{name}/{entry.id}" if analysis.group else name: key for name, key in keys.items()
            }
        keyed = [(name, own[name]) for name in parameters.names_in_key()]
        result = ResultEntry(
            analysis=analysis.name,
            key=digest([analysis.name, analysis.version, keyed, identities]),
            versions=versions,
            recordings=[entry.id for entry, _ in members],
            group=analysis.group,
            where=where,
            parameters=resolved,
            request=request,
            changed=sorted(set(changed)),
            needs=needs,
            inputs=input_keys,
            tables=list(analysis.tables),
            main_table=analysis.main_table,
        )
        return Node(
            analysis, parameters, [entry for entry, _ in members], [inputs for _, inputs in members], result
        )


def _active(analysis: Analysis, parameters: Parameters, entry: Entry) -> list[ActiveInput]:
    attachments = {name for name in names_of(analysis.reads, parameters) if entry.attachment_refs(name)}
    return active_inputs(analysis, parameters, attachments)


def _implied_facets(analysis: Analysis, parameters: Parameters, entry: Entry) -> dict[str, str | None]:
    """What a step depends on without declaring it. These enter a key only where the recording has them."""
    facets = [f"attachment:{name}" for name in read_by_cleaning(analysis, parameters)]
    sees_marks = analysis.cleans or BAD_SPANS in names_of(analysis.reads, parameters)
    if sees_marks and not ignores_marks(analysis, parameters):
        facets.append("marks")
    return {facet: entry.facet(facet) for facet in facets} | _edits(entry)


def _edits(entry: Entry) -> dict[str, str | None]:
    edits = entry.facet(EDITS_FACET)
    return {EDITS_FACET: edits} if edits else {}
