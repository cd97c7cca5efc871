"""What is predicted, the folds that never split a person, and the shuffles of the labels."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ephyslake.analyses.stats.linear import Floats
from ephyslake.analyses.stats.permutation import item_rng
from ephyslake.analyses.toolbox.group_test import metadata
from ephyslake.analyses.toolbox.group_test.metadata import Rows, text_of
from ephyslake.analyses.toolbox.predict.step import PredictOptions
from ephyslake.store.errors import InputError, listing

# One fold is held out for the score and one for tuning, and a class must still be left to learn from.
_FEWEST_FOLDS = 3


@dataclass(frozen=True)
class FoldPlan:
    """The recordings to predict, with their people, targets and folds.

    The arrays run over `ids`. `target` holds numbers, or positions in `classes` if there are any.
    """

    ids: list[str]
    people: list[str]
    classes: list[str]
    target: Floats
    person: NDArray[np.intp]
    fold: NDArray[np.intp]
    notes: list[str]

    @property
    def weights(self) -> Floats:
        """Each recording's weight. Every person weighs the same, however many recordings they have."""
        return np.asarray(1 / np.bincount(self.person)[self.person])

    @property
    def trainings(self) -> list[NDArray[np.bool_]]:
        """For each fold, the recordings outside it."""
        return [self.fold != fold for fold in range(self.fold.max() + 1)]

    def resampled_weights(self, count: int, seed: int) -> Floats:
        """Weights (draw, recording) of people drawn with replacement."""
        n = len(self.people)
        draws = item_rng(seed, "interval").multinomial(n, np.full(n, 1 / n), count)
        return np.asarray(draws[:, self.person] * self.weights)

    @property
    def changes_within(self) -> NDArray[np.bool_]:
        """For each person, whether their recordings differ in the target."""
        return np.array([np.ptp(self.target[self.person == one]) > 0 for one in range(len(self.people))])

    def shuffled(self, count: int, seed: int) -> Floats:
        """Targets (shuffle, recording) that have nothing to do with the values.

        A person's labels are shuffled among their own recordings if they differ. The other people swap
        theirs within a fold, so that the folds stay as balanced as those of the true labels.
        """
        rng, changes = item_rng(seed, "shuffles"), self.changes_within
        firsts = np.unique(self.person, return_index=True)[1]
        by_person = np.tile(self.target[firsts], (count, 1))
        for fold in np.unique(self.fold):
            swapping = (self.fold[firsts] == fold) & ~changes
            by_person[:, swapping] = rng.permuted(by_person[:, swapping], axis=1)
        targets = by_person[:, self.person]
        for person in np.flatnonzero(changes):
            own = self.person == person
            targets[:, own] = rng.permuted(np.tile(self.target[own], (count, 1)), axis=1)
        return targets


def make_plan(rows: Rows, options: PredictOptions, repeat: int = 0) -> FoldPlan:
    """Choose the recordings to predict, and deal their people into folds. Each `repeat` has other folds."""
    name = options.target
    notes: list[str] = []
    rows = metadata.with_values(rows, [name], notes)
    classes = metadata.levels_of(rows, name)
    if options.levels:
        classes = metadata.chosen_levels(name, options.levels, classes)
        rows = {id: row for id, row in rows.items() if text_of(row[name]) in classes}
    if len(classes) < 2:
        raise InputError(
            f"{name} has the one value {classes[0]}, so there is nothing to predict; select more"
        )
    if not options.levels and len(classes) > 2 and metadata.is_numeric(rows, name):
        classes = []
    people = metadata.by_person(rows, notes)
    ids = [id for own in people.values() for id in own]
    person = np.repeat(np.arange(len(people)), [len(own) for own in people.values()])
    values = [rows[id][name] for id in ids]
    target = np.array([classes.index(text_of(value)) if classes else float(value) for value in values], float)
    fold = _deal(target, person, bool(classes), options.folds, item_rng(options.seed, repeat))[person]
    plan = FoldPlan(ids, list(people), classes, target, person, fold, notes)
    _require_enough(plan, options)
    return plan


def _deal(
    target: Floats, person: NDArray[np.intp], by_class: bool, n_folds: int, rng: np.random.Generator
) -> NDArray[np.intp]:
    """Each person's fold. People are dealt out in the order of their labels, so that the folds are alike."""
    labels = [target[person == one] for one in range(person.max() + 1)]
    keys = [np.unique(own).tolist() if by_class else [own.mean()] for own in labels]
    order = sorted(rng.permutation(len(keys)).tolist(), key=keys.__getitem__)
    rounds = np.tile(np.arange(n_folds), (len(keys) // n_folds + 1, 1))
    if not by_class:  # or the first fold would have the lowest of every round
        rounds = rng.permuted(rounds, axis=1)
    return np.asarray(rounds.ravel()[np.argsort(order)])


def _require_enough(plan: FoldPlan, options: PredictOptions) -> None:
    for number, name in enumerate(plan.classes):
        members = [plan.people[person] for person in np.unique(plan.person[plan.target == number])]
        if len(members) < options.folds or len(set(plan.fold[plan.target == number])) < _FEWEST_FOLDS:
            fewer = f"use --folds {len(members)}, " if _FEWEST_FOLDS <= len(members) < options.folds else ""
            raise InputError(
                f"{options.target} {name} has too few people for {options.folds} folds ({listing(members)}); "
                f"{fewer}add people, or leave the class out with --levels"
            )
    if not plan.classes and len(plan.people) < 2 * options.folds:
        raise InputError(
            f"too few people for {options.folds} folds of at least two ({listing(plan.people)}); "
            f"add people, or lower --folds, which can go down to {_FEWEST_FOLDS}"
        )
