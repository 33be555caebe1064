"""Folds by person: nobody is ever on both sides of a split."""

import hashlib
from collections.abc import Iterable

from hypnod_train import TrainingError
from hypnod_train.recordings import Recording


def folds_by_person(recordings: Iterable[Recording], count: int = 5) -> dict[str, int]:
    """Each person's fold. The people of every data set are spread evenly over the folds."""

    def shuffled(person: tuple[str, str]) -> tuple[str, bytes]:
        return person[0], hashlib.sha256(person[1].encode()).digest()

    people = sorted({(each.data_set, each.person) for each in recordings}, key=shuffled)
    if len(people) < count:
        raise TrainingError(
            f"{count} folds need {count} people, not {len(people)}; ask for fewer, or rename "
            "the nights: what comes before a `_` names the person"
        )
    return {person: place % count for place, (_, person) in enumerate(people)}
