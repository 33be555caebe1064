import json
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from hypnod_train import TrainingError
from hypnod_train.degrade import AS_RECORDED
from hypnod_train.features import hypnod, run_features
from hypnod_train.network.daytime import read_days
from hypnod_train.network.examples import BY_DAY, WAKE, Example, load_examples
from hypnod_train.network.layout import RATE, Layout
from hypnod_train.network.stager import CLASS_WEIGHTS
from hypnod_train.network.targets import Correction
from hypnod_train.network.train import Plan, splits, train
from hypnod_train.outcomes import CLASS_NAMES
from hypnod_train.recordings import UNSCORED, find_recordings
from hypnod_train.teacher import join_teacher, read_teacher


@pytest.fixture(scope="module")
def nights(data):
    joined = join_teacher(find_recordings(data / "labelled"), data / "model-labelled")
    return {each.recording.id: each for each in joined}


@pytest.fixture(scope="module")
def trained(nights, tmp_path_factory):
    out = tmp_path_factory.mktemp("model")
    chosen = [nights["46343"], nights["01_20231104-0"]]
    return out, train(Plan(chosen, out, folds=0, effort=0.025))[0]


# Both hearts are regular. `features` judges an uneven stretch with hindsight, unlike live.
@pytest.mark.parametrize("night_id", ["46343", "slp01a"])
def test_rust_stages_as_the_trainer_does(trained, nights, night_id):
    folder, network = trained
    files = list(nights[night_id].recording.signals.values())
    command = [hypnod(), "analyze", *files, "--model", folder, "--format", "json"]
    (night,) = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)["nights"]
    rows = run_features(files, "network").to_numpy()
    covered = network.layout.covered(rows)
    epochs = [each for each, kept in zip(night["epochs"], covered, strict=True) if kept]
    chances = {form: each[covered] for form, each in network.probabilities(rows).items()}
    for form, key in (("final", "stage"), ("live", "live_stage")):
        chosen = (chances[form] * CLASS_WEIGHTS).argmax(1)
        assert len(set(chosen)) > 1
        assert np.mean([each[key] for each in epochs] == np.array(CLASS_NAMES)[chosen]) > 0.98
    theirs = [CLASS_NAMES.index(each["stage"]) for each in epochs]
    expected = chances["final"][np.arange(len(epochs)), theirs]
    assert np.mean(np.abs([each["confidence"] for each in epochs] - expected) < 0.006) > 0.98


def test_copies_and_other_nights_of_a_tested_person_are_held_out_with_them(nights):
    assert nights["slp01b-1"].person == nights["slp01a"].person
    assert nights["01_20231105-0"].person == nights["01_20231104"].person
    *folds, whole_set = splits(list(nights.values()), 3)
    scored = [each.person for each in nights.values() if each.recording.scoring]
    assert sorted(person for fold in folds for person in fold.held_out) == sorted(set(scored))
    assert whole_set.held_out == {person for person in scored if person.startswith("walch/")}
    # The teacher's labels of a scored night belong to that night, and are no night of their own.
    assert nights["46343"].teacher and nights["46343"].recording.scoring


def test_variants_keep_their_labels_beside_their_signals(nights, data):
    names, examples = load_examples([nights["16420"]], read_days(data / "days" / "nsrdb"))
    rate = Layout(names).index(RATE)
    (recorded,) = (each for each in examples if each.variant == AS_RECORDED)
    assert any(each.by_day.any() for each in examples)
    for each in examples:
        of_night = (each.places >= 0) & ~np.isnan(each.rows[:, rate])
        assert each.variant == BY_DAY or not each.by_day.any()
        assert not (each.by_day & of_night).any()
        if of_night.sum() > 100 and "sparse" not in each.variant:
            places = each.places[of_night]
            assert (each.teacher[of_night] == recorded.teacher[places]).all()
            likeness = np.corrcoef(each.rows[of_night, rate], recorded.rows[places, rate])[0, 1]
            assert likeness > 0.6, each.variant


def test_an_overconfident_teacher_is_softened_and_known_wake_overrules_it(nights):
    said = np.arange(4000) % 4
    truth = np.where(np.arange(4000) // 4 % 10 < 7, said, (said + 1) % 4)
    teacher = np.eye(4, dtype=np.float32)[said] * 0.96 + 0.01
    by_day = np.arange(4000) == 1
    example = Example(nights["46343"], AS_RECORDED, 1, said, truth, teacher, by_day, said)
    unscored = replace(example, classes=np.full(4000, UNSCORED))
    targets = Correction.fit([example]).targets(unscored)
    assert targets[2, 2] == pytest.approx(0.7, abs=0.02)
    assert targets[1, WAKE] == 1


@pytest.mark.parametrize("text", ["t_s,wake\n0,1\n", "t_s,wake,light,deep,rem\n0,1,1,0,0\n"])
def test_a_broken_teacher_file_is_named(tmp_path, text):
    (path := tmp_path / "ann.teacher.csv").write_text(text)
    with pytest.raises(TrainingError, match="ann.teacher.csv"):
        read_teacher(path)
