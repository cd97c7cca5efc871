"""From the request and the metadata to the people, their recordings and the model."""

import difflib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ephyslake.analyses.stats.familywise import smallest_p
from ephyslake.analyses.stats.linear import Fit, Floats, Model
from ephyslake.analyses.toolbox.group_test import metadata
from ephyslake.analyses.toolbox.group_test.metadata import Rows, text_of
from ephyslake.analyses.toolbox.group_test.step import GroupTestOptions
from ephyslake.store.errors import InputError, listing

# Each person's recordings: a list for each level of a column that changes within people, or else one list.
People = Mapping[str, list[list[str]]]


@dataclass(frozen=True)
class Factor:
    """Two levels to compare, the baseline first, of a metadata column or of a dimension of the result."""

    name: str
    levels: list[str]
    is_dimension: bool

    @property
    def difference(self) -> str:
        return f"{self.name} {self.levels[1]} minus {self.levels[0]}"


@dataclass(frozen=True)
class Design:
    """The people and the model of a test. `name` and `words` describe it, and `notes` who was left out."""

    people: People
    within: Factor | None
    between: Factor | None
    model: Model
    name: str
    words: str
    notes: list[str]


def check_early(rows: Sequence[Mapping[str, Any]], options: GroupTestOptions) -> None:
    """Refuse an impossible design before any result is computed, where the metadata alone settle it."""
    if all("subject" in row for row in rows):
        named = {f"{row['subject']} (recording {number})": row for number, row in enumerate(rows, 1)}
        if all(_column_fits(named, name, options) for name in options.factor):
            make_design(named, {}, options)


def make_design(rows: Rows, dimensions: Mapping[str, list[str]], options: GroupTestOptions) -> Design:
    """The design that the options and the metadata give.

    `dimensions` has the labels along each of the result's dimensions.
    """
    notes: list[str] = []
    factors = [_factor(name, rows, dimensions, options) for name in options.factor]
    for factor in factors:
        if not factor.is_dimension:
            rows = metadata.with_values(rows, [factor.name], notes)
            rows = {id: row for id, row in rows.items() if text_of(row[factor.name]) in factor.levels}
    rows = metadata.with_values(rows, options.required_columns(), notes)
    owned = metadata.by_person(rows, notes)
    within, between = _roles(factors, owned, rows, options)
    people = {person: [ids] for person, ids in owned.items()}
    if within and not within.is_dimension:
        people = {
            person: [[id for id in ids if text_of(rows[id][within.name]) == level] for level in within.levels]
            for person, ids in owned.items()
        }
    who = metadata.people_text(len(people), rows)
    paired = f"{within.difference} within each person" if within else ""
    others = np.ones((len(people), 1))
    if between:
        groups = [text_of(rows[ids[0]][between.name]) for ids in owned.values()]
        _require_two_in_each(between, dict(zip(people, groups, strict=True)))
        model = Model("groups", (np.array(groups) == between.levels[1]).astype(float), others)
        sizes = f"{who}: {groups.count(between.levels[1])} and {groups.count(between.levels[0])}"
        name, words = "two groups", f"Two groups, {between.difference}, {sizes}"
        if within:
            name, words = "interaction", f"Interaction: {paired}, compared as {between.difference}, {sizes}"
    elif options.predictor:
        if not metadata.is_numeric(rows, options.predictor):
            raise InputError(f"{options.predictor} holds no numbers; compare its levels with --factor")
        values, changes = _column(options.predictor, people, rows)
        model = Model("slope", values[:, 0], others)
        along = f"the change in {options.predictor}" if changes else options.predictor
        if np.ptp(values) == 0:
            raise InputError(
                f"{along} is the same for everybody, so it has no slope; name another --predictor"
            )
        name, words = "predictor", f"Slope on {along}{f' of {paired}' if within else ''}, {who}"
    else:
        model = Model("mean", others[:, 0], others[:, :0])
        name, words = "one sample", f"One sample against zero, {who}"
        if within:
            name, words = "paired", f"Paired, {within.difference}, {who}"
    _require_enough(model, list(people), options.alpha)
    if options.covariates:
        model, terms = _adjusted(model, people, rows, options)
        words += f", adjusted for {listing(terms)}"
    if any(len(ids) > 1 for levels in people.values() for ids in levels):
        words += f"; {len(rows)} recordings, averaged within each person{' and level' if within else ''}"
    return Design(people, within, between, model, name, words, notes)


def _asked_levels(name: str, levels: Sequence[str], options: GroupTestOptions) -> Sequence[str]:
    """The pair of `--levels` that belongs to a factor: by order, unless only another pair fits it."""
    pairs = [options.levels[first : first + 2] for first in range(0, len(options.levels), 2)]
    fitting = [pair for pair in pairs if all(metadata.level_among(text, levels) for text in pair)]
    if len(pairs) < len(options.factor):
        return fitting[0] if fitting else ()
    own = pairs[options.factor.index(name)]
    return fitting[0] if fitting and own not in fitting else own


def _column_fits(rows: Rows, name: str, options: GroupTestOptions) -> bool:
    """Whether the factor is a metadata column, even if the result has a dimension of that name."""
    levels = metadata.levels_of(rows, name)
    return len(levels) > 1 and all(
        metadata.level_among(t, levels) for t in _asked_levels(name, levels, options)
    )


def _factor(name: str, rows: Rows, dimensions: Mapping[str, list[str]], options: GroupTestOptions) -> Factor:
    is_dimension = name in dimensions and not _column_fits(rows, name, options)
    levels = dimensions[name] if is_dimension else metadata.levels_of(rows, name)
    if not levels:
        # A step sees only the columns that it asked for, so they cannot be listed here.
        nearest = difflib.get_close_matches(name, [*dimensions, *set().union(*rows.values())], n=1)
        hint = f" (did you mean {nearest[0]!r}?)" if nearest else ""
        raise InputError(
            f"the factor {name!r}{hint} is no metadata column, and no dimension of the result "
            f"({listing(dimensions) or 'it has none'}); `ephyslake ls` shows the columns, and "
            "`ephyslake annotate` sets them"
        )
    if asked := _asked_levels(name, levels, options):
        return Factor(name, metadata.chosen_levels(name, asked, levels), is_dimension)
    if len(levels) == 1:
        raise InputError(f"{name} has the one level {levels[0]}; select more recordings, or drop --factor")
    if len(levels) > 2:
        numeric = not is_dimension and None not in map(metadata.number_in, levels)
        raise InputError(
            f"{name} has {len(levels)} levels ({listing(levels, 6)}); name two with --levels"
            + (f", or test its slope with --predictor {name}" if numeric else "")
        )
    return Factor(name, levels, is_dimension)


def _roles(
    factors: list[Factor], people: Mapping[str, list[str]], rows: Rows, options: GroupTestOptions
) -> tuple[Factor | None, Factor | None]:
    """The factor within people, and the one between them."""
    used = [level for factor in factors for level in factor.levels]
    if unused := [text for text in options.levels if not metadata.level_among(text, used)]:
        raise InputError(f"no factor has the levels {listing(unused)}; check --levels")
    within = [factor for factor in factors if factor.is_dimension or _is_within(factor, people, rows)]
    between = [factor for factor in factors if factor not in within]
    if len(within) > 1 or len(between) > 1:
        raise InputError(
            f"{' and '.join(options.factor)} both change {'within' if within else 'between'} people, "
            "and an interaction needs one of each; drop one from --factor"
            + ("" if within else ", or adjust for it with --covariates")
        )
    if between and options.predictor:
        raise InputError(
            f"test either {between[0].name} or {options.predictor}, and name the other in --covariates"
        )
    return next(iter(within), None), next(iter(between), None)


def _is_within(factor: Factor, people: Mapping[str, list[str]], rows: Rows) -> bool:
    levels_by_person = {
        person: {text_of(rows[id][factor.name]) for id in ids} for person, ids in people.items()
    }
    both = [person for person, levels in levels_by_person.items() if len(levels) == 2]
    alone = {person: min(levels) for person, levels in levels_by_person.items() if len(levels) == 1}
    if not (both and alone):
        return bool(both)
    if len(both) >= len(alone):
        odd = list(alone)
        cause = listing(f"{person} has only {factor.name} {level}" for person, level in alone.items())
        cause += ", and the others have both levels; add the missing recordings"
    else:
        odd = both
        cause = (
            f"both levels of {factor.name} occur in {listing(both)}, and the others have one; check `subject`"
        )
    raise InputError(f'{cause}, or leave them out with --where "subject not in {odd[:12]}"')


def _require_two_in_each(factor: Factor, groups: Mapping[str, str]) -> None:
    for level in factor.levels:
        members = [person for person, group in groups.items() if group == level]
        if len(members) < 2:
            who = f"only {members[0]}" if members else "nobody with all the values needed"
            raise InputError(
                f"{factor.name} {level} has {who}, and a group needs at least two people; "
                "add people, or choose other --levels"
            )


def _require_enough(model: Model, people: list[str], alpha: float) -> None:
    if (least := smallest_p(model)) > alpha:
        needed = int(np.ceil(np.log2(2 / alpha)))
        advice = f"it takes at least {needed}" if len(people) < needed else "the smaller group needs more"
        raise InputError(
            f"too few people ({listing(people)}): the smallest possible p is {least:.3g}, which is above "
            f"{alpha:g}; {advice}. A recording that failed in an earlier step is missing here, so mend "
            "any such first; otherwise add people"
        )


def _column(name: str, people: People, rows: Rows) -> tuple[Floats, bool]:
    """A column as terms (person, term), and whether they are its change between the levels within people.

    A person's recordings are averaged. Categories have a term each, but for the first.
    """
    if metadata.is_numeric(rows, name):
        coded = {id: [float(row[name])] for id, row in rows.items()}
    else:
        levels = metadata.levels_of(rows, name)[1:]
        coded = {id: [float(text_of(row[name]) == level) for level in levels] for id, row in rows.items()}
    means = np.array([[np.mean([coded[id] for id in ids], axis=0) for ids in own] for own in people.values()])
    changes = not np.allclose(means[:, -1], means[:, 0], rtol=1e-12, atol=0)
    return (means[:, -1] - means[:, 0] if changes else means[:, 0]), changes


def _adjusted(model: Model, people: People, rows: Rows, options: GroupTestOptions) -> tuple[Model, list[str]]:
    """The model with the covariates, and their names in words."""
    tested = options.predictor or " × ".join(options.factor) or "the mean"
    full, terms = model, []
    for name in options.covariates:
        values, changes = _column(name, people, rows)
        # A mean is tested at the average person, and at no change in whatever changes between the levels.
        if not changes:
            values = np.where(np.ptp(values, axis=0) > 0, values - values.mean(axis=0), 0)
        full = replace(full, others=np.c_[full.others, values])
        terms.append(f"the change in {name}" if changes else name)
        fit = Fit(full)
        if fit.df < 1:
            raise InputError(
                f"{listing(terms)} leaves no degree of freedom with {len(people)} people; "
                f"drop {name} from --covariates"
            )
        if fit.is_confounded:
            alone = Fit(replace(model, others=np.c_[model.others, values])).is_confounded
            cause = f"the covariate {name} says" if alone else f"the covariates {listing(terms)} together say"
            raise InputError(
                f"{cause} the same as {tested}, so their effects cannot be told apart; "
                f"drop {name} from --covariates"
            )
    return full, terms
