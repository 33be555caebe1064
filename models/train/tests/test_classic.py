import json
import subprocess

import numpy as np
import pytest

from hypnod_train import TrainingError
from hypnod_train.classic import validate
from hypnod_train.classic.examples import CLASS_NAMES, Example, of_form
from hypnod_train.classic.stager import CLASS_WEIGHTS
from hypnod_train.classic.train import Plan, train
from hypnod_train.degrade import VARIANTS, write_variants
from hypnod_train.features import hypnod, load_night
from hypnod_train.folds import folds_by_person
from hypnod_train.recordings import Recording, find_recordings, read_stages


@pytest.fixture(scope="module")
def recordings(data):
    return {each.id: each for each in find_recordings(data / "labelled")}


@pytest.fixture(scope="module")
def trained(recordings, tmp_path_factory):
    out = tmp_path_factory.mktemp("model")
    plan = Plan([recordings["3509524"], recordings["slp01a"]], out, folds=0, effort=0.1)
    return out, train(plan)[0]


@pytest.mark.parametrize("night_id", ["46343", "slp02b"])
def test_rust_stages_as_the_trainer_does(trained, recordings, night_id):
    folder, stagers = trained
    files = recordings[night_id].signals.values()
    command = [hypnod(), "analyze", *files, "--model", folder, "--format", "json"]
    (night,) = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)["nights"]
    for form, key in (("final", "stage"), ("live", "live_stage")):
        columns, (example,) = of_form([("", load_night(recordings[night_id]))], form)
        covered = columns.covered(example.rows)
        assert np.isnan(example.rows[covered]).any()
        chances = stagers[form].probabilities(example.rows)[covered]
        chosen = (chances * CLASS_WEIGHTS).argmax(1)
        epochs = [each for each, kept in zip(night["epochs"], covered, strict=True) if kept]
        assert len(set(chosen)) > 1
        assert np.mean([e[key] for e in epochs] == np.array(CLASS_NAMES)[chosen]) > 0.995
        if form == "final":
            theirs = [CLASS_NAMES.index(each["stage"]) for each in epochs]
            expected = chances[np.arange(len(chances)), theirs]
            # The JSON rounds the confidence; the known answer holds all four to 0.001.
            assert [each["confidence"] for each in epochs] == pytest.approx(expected, abs=0.006)


def test_the_nights_of_one_person_share_a_fold(recordings):
    folds = folds_by_person(recordings.values())
    assert len(folds) == 30 + 16 + 3
    assert recordings["slp01a"].person == recordings["slp01b"].person
    assert np.bincount([f for person, f in folds.items() if "walch" in person]).tolist() == [6] * 5
    with pytest.raises(TrainingError, match="5 folds need 5 people"):
        folds_by_person([recordings["slp01a"], recordings["slp01b"]])


def test_no_variant_of_a_tested_person_is_trained_on(monkeypatch):
    nights = [Recording(data_set, name, {}) for data_set in "xy" for name in ("a_1", "a_2", "b")]
    examples = [
        Example(night, variant, np.empty(0), np.empty(0))
        for night in nights
        for variant in ("as recorded", *VARIANTS)
    ]
    tested = []

    def try_out(taught_people, held_out):
        assert taught_people and not taught_people & {each.recording.person for each in held_out}
        tested.extend(held_out)
        return {}

    def fit(taught):
        return {each.recording.person for each in taught}

    monkeypatch.setattr(validate, "try_out", try_out)
    validate.cross_validate(fit, examples, folds_by_person(nights, 2))
    validate.transfer(fit, examples)
    assert len(tested) == 2 * len(examples)


def test_a_late_start_keeps_signals_and_stages_together(recordings, tmp_path):
    whole = load_night(recordings["slp02b"])
    variant = write_variants(recordings["slp02b"], tmp_path)["a start in mid-night"]
    late, epochs = load_night(variant), len(read_stages(variant.scoring))
    assert 0 < epochs < 0.9 * len(whole.stages)
    rate = "final.rate.level.mean1.centred"
    scored = [night.features[rate][night.stages >= 0][-50:] for night in (whole, late)]
    assert np.corrcoef(*scored)[0, 1] > 0.999
