"""Declaring an analysis. Its flags, form, key and reference page all come from this one declaration."""

import inspect
import re
import typing
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from pydantic import create_model

from ephyslake.analyses.core.cleaning import EYE_COMPONENTS, QUALITY, SignalParameters
from ephyslake.analyses.core.parameters import Parameters
from ephyslake.store.errors import UsageError

Names = Sequence[str] | Callable[[Any], Sequence[str]]


@dataclass(frozen=True)
class Input:
    """Something that a step reads besides its recording. The callables get the step's own parameters.

    `when` and `fixed` may take a second argument: those of the step's `reads` that the recording has.

    step
        The analysis whose result is read, by name; it is computed first. None reads a recording's samples.
    name
        The key in `context.inputs`; by default, `step`.
    when
        A function that says whether the input is read at all.
    fixed
        Parameters that this step fixes for the input and for the steps before it.
    recording
        The id of another recording to take the input from.
    chosen_by
        In place of `step`, the parameter that names it, as in `band-power.band_power`.
    """

    step: str | None
    name: str = ""
    when: Callable[..., bool] | None = None
    fixed: Callable[..., Mapping[str, Any]] | None = None
    recording: Callable[[Any], str] | None = None
    chosen_by: str = ""

    def resolved(self, values: Mapping[str, Any]) -> "Input":
        """The input with the step that these parameter values choose for it, if they choose one."""
        if choice := values.get(self.chosen_by):
            return replace(self, step=str(choice).partition(".")[0].strip())
        return self

    @property
    def key(self) -> str:
        return self.name or self.step or "recording"


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """A declared step. Make one with `analysis`.

    Built-in steps may do more than `analysis` documents: give an `Input` in place of a name, and return a
    `Source`, which is stored as a derived recording.
    """

    name: str
    version: str
    parameters: type[Parameters]
    function: Callable[..., Any]
    inputs: tuple[Input, ...]
    reads: Names
    columns: Names
    group: bool
    tables: tuple[str, ...]
    main_table: str | None
    summary: Callable[[Any], str] | None
    own_parameters: type[Parameters]  # the class that the function takes; a lab's own lacks `clean`
    figures: Callable[[Any], Any] | None = None

    @property
    def cleans(self) -> bool:
        """Whether it has the parameter `clean`, and so gets its recordings cleaned."""
        return issubclass(self.parameters, SignalParameters)

    @property
    def is_built_in(self) -> bool:
        return _is_ours(self.function)

    @property
    def description(self) -> str:
        return inspect.getdoc(self.function) or ""

    def __call__(self, *arguments: Any) -> Any:
        """Call the function with (recording or members, parameters, context), or as many as it takes."""
        if len(arguments) > 1 and self.parameters is not self.own_parameters:
            own = {name: getattr(arguments[1], name) for name in self.own_parameters.model_fields}
            were_set = arguments[1].model_fields_set & own.keys()
            arguments = (arguments[0], self.own_parameters.model_construct(were_set, **own), *arguments[2:])
        return call_with(self.function, *arguments)


def _is_ours(function: Callable[..., Any]) -> bool:
    return (function.__module__ or "").startswith("ephyslake.")  # code run by `exec` may have no module


def _with_clean(kind: type[Parameters]) -> type[Parameters]:
    """A lab's parameter class with `clean` added, unless the lab has given that name a meaning of its own."""
    if "clean" in kind.model_fields:
        return kind
    if kind is Parameters:
        return SignalParameters
    return create_model(kind.__name__, __base__=(kind, SignalParameters))


# The steps whose results a cleaning may need. They are inputs of every step that has `clean`.
_CLEANING_INPUTS = (
    Input(QUALITY, when=lambda parameters: bool(parameters.clean and parameters.clean.uses_quality)),
    Input(
        EYE_COMPONENTS,
        when=lambda parameters: bool(parameters.clean and parameters.clean.ica),
        fixed=lambda parameters: {"clean": parameters.clean.marks_only},
    ),
)


@lru_cache(maxsize=256)
def _arity(function: Callable[..., Any]) -> int:
    return len(inspect.signature(function).parameters)


def call_with(function: Callable[..., Any], *arguments: Any) -> Any:
    """Give a function as many of the arguments as it takes."""
    return function(*arguments[: _arity(function)])


def analysis(
    name: str,
    *,
    version: int | str = 1,
    inputs: Sequence[Input | str] = (),
    reads: Names = (),
    columns: Names = (),
    group: bool = False,
    tables: Sequence[str] = (),
    main_table: str | None = None,
    summary: Callable[[Any], str] | None = None,
    figures: Callable[[Any], Any] | None = None,
) -> Callable[[Callable[..., Any]], Analysis]:
    """Declare `function(recording, parameters, context)` as an analysis; the last two are optional.

    The parameter class is the annotation of the second argument, and the third is a `Context`. The function
    returns a Dataset whose variables all have `units`. In a chain, each step takes from the request the
    parameters that its own class names.

    Parameters
    ----------
    name : str
        Lower-case letters, digits and hyphens.
    version : int or str
        Raise it whenever the numbers change.
    inputs : sequence of str
        The names of the steps whose results it reads. They are run first, and given in `context.inputs`.
    reads, columns : sequence of str, or callable
        The attachments (`events`, `stages`, `bad_channels`, `electrodes`, ...) and the metadata columns
        that it reads, or a function of the parameters that gives them. It sees no others, and a change to
        any other leaves its results valid.
    group : bool
        The function gets a list of `Member`, all selected recordings at once, and makes one result.
    tables : sequence of str
        Dimensions that number rows. Over recordings they are stacked, with a column `<dimension>_recording`.
    main_table : str or None
        The table that the result chiefly is. Its column is `recording`, and the variables outside the
        tables run over `per_recording`.
    summary : callable or None
        The finding in words, from the results as `lake.results` gives them, for any number of recordings.
    figures : callable or None
        From the same results, a HoloViews object or a dict of them by title, for the dashboard, the report
        and figure files. Any options are Bokeh's; the files take their look from those.

    Examples
    --------
    With a `lake` that holds a recording of 10 s:

    >>> import ephyslake, xarray as xr
    >>> @ephyslake.analysis("length")
    ... def length(recording):
    ...     return xr.Dataset({"length": ((), recording.segments["duration"].sum(), {"units": "s"})})
    >>> lake.run(length)["length"].values.tolist()
    [10.0]
    """
    if not re.fullmatch(r"[a-z][a-z0-9]*([-_][a-z0-9]+)*", name) or len(name) > 64:
        raise UsageError(f"{name!r} cannot name an analysis; use lower-case letters, digits and hyphens")

    def declare(function: Callable[..., Any]) -> Analysis:
        own = _parameter_class(name, function)
        kind = own if _is_ours(function) else _with_clean(own)
        needed = [Input(item) if isinstance(item, str) else item for item in inputs]
        if issubclass(kind, SignalParameters):
            needed += _CLEANING_INPUTS
        all_tables = [*tables, main_table] if main_table else tables
        return Analysis(
            name=name,
            version=str(version),
            parameters=kind,
            own_parameters=own,
            function=function,
            inputs=tuple(needed),
            reads=reads,
            columns=columns,
            group=group,
            tables=tuple(dict.fromkeys(all_tables)),
            main_table=main_table,
            summary=summary,
            figures=figures,
        )

    return declare


def _parameter_class(name: str, function: Callable[..., Any]) -> type[Parameters]:
    """The class with which a function annotates its second argument."""
    arguments = list(inspect.signature(function).parameters.values())
    if len(arguments) < 2:
        return Parameters
    kind = arguments[1].annotation
    if isinstance(kind, str):
        kind = function.__globals__.get(kind) or typing.get_type_hints(function).get(arguments[1].name)
    if not (isinstance(kind, type) and issubclass(kind, Parameters)):
        raise UsageError(f"{name}: annotate its second argument with a subclass of ephyslake.Parameters")
    return kind
