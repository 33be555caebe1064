"""The trainers' methods, and that each export gives its trainer's probabilities."""

import io
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from hypnod_train import TrainingError
from hypnod_train.features import hypnod
from hypnod_train.graphs import Runner
from hypnod_train.papers import gasmi, jaworski, luo, methods, recurrence, siam, stand_ins, study
from hypnod_train.papers.fast_abc import FastAbc, Settings
from hypnod_train.papers.selection import select
from hypnod_train.papers.study import Night, Options, Sample
from hypnod_train.recordings import Recording, find_recordings


def made_up(names, classes=3, people=4, epochs=90, missing=0.0):
    """Nights in which the first three features tell the class."""
    rng, nights = np.random.default_rng(0), []
    for person in range(people):
        labels = np.arange(epochs) // 6 % classes
        rows = rng.uniform(1, 2, (epochs, len(names))).astype(np.float32)
        rows[:, :3] += labels[:, None]
        rows[rng.random(rows.shape) < missing] = np.nan
        who = Recording("made-up", f"p{person}", {})
        nights.append(Night(who, pd.DataFrame(rows, columns=names), labels))
    return Sample(nights, classes)


def numbered(prefix, count):
    return [f"{prefix}.{place}" for place in range(count)]


FITS = {
    "abc-boost": lambda: (
        made_up(numbered("jj", 8), classes=5, missing=0.05),
        lambda sample: luo.boost(sample, numbered("jj", 8), Settings(0.3, 9, 3, 2, 2)),
    ),
    "fusion-lstm": lambda: (
        made_up(numbered("bed", 8), missing=0.05),
        lambda sample: jaworski.fit(sample, "bed", steps=15),
    ),
    "radar-forest": lambda: (made_up(numbered("wave", 8), 5, missing=0.05), siam.fit),
    "svm": lambda: (made_up(numbered("relative", 4) + numbered("epoch", 4)), gasmi.fit_svm),
}


@pytest.mark.parametrize("system", FITS)
def test_a_system_learns_and_its_export_gives_its_probabilities(system):
    sample, fit = FITS[system]()
    rest, held = sample.split(0, 4)
    trained, night = fit(rest), held.nights[0]
    rows = night.rows[list(trained.features)].to_numpy()
    assert np.mean(trained.stage(night) == night.labels) > 0.7
    assert Runner(trained.onnx())(rows)[0] == pytest.approx(trained.predict(rows), abs=1e-4)


def test_the_recurrence_plots_export_gives_its_probabilities():
    sample = made_up(numbered("s", recurrence.SAMPLES), people=1, epochs=recurrence.BATCH)
    trained, rows = recurrence.fit(sample, steps=3), sample.nights[0].rows.to_numpy()[:6]
    expected = trained.predict(rows)
    assert expected.std(0).max() > 0.01
    assert Runner(trained.onnx())(rows)[0] == pytest.approx(expected, abs=1e-4)


def test_hypnod_stages_a_users_own_model_as_its_trainer_does(data, tmp_path, monkeypatch):
    monkeypatch.setenv("HYPNOD_CACHE", str(tmp_path))
    nights = [each for each in find_recordings(data / "labelled/slpdb") if each.id == "slp60"]
    siam.train(nights, Options(tmp_path, folds=0, classes=3, effort=0.2))
    nights = stand_ins.supply(nights, (("resp",), stand_ins.breathing_wave))
    sample = study.load(nights, "radar-forest", "forest", 3)
    trained, night = siam.fit(sample, trees=12), sample.nights[0]

    command = [hypnod(), "analyze", "--format", "csv", "--model", tmp_path / "radar-forest"]
    done = subprocess.run([*command, nights[0].signals["resp"]], capture_output=True, check=True)
    epochs = pd.read_csv(io.BytesIO(done.stdout), index_col="t_s").loc[night.rows.index]
    stages = trained.stage(night)
    probabilities = trained.predict(night.rows[list(trained.features)].to_numpy())
    assert list(epochs.stage) == list(np.array(["wake", "nrem", "rem"])[stages])
    chosen = probabilities[np.arange(len(stages)), stages]
    assert epochs.confidence.to_numpy() == pytest.approx(chosen, abs=0.011)
    assert '"experimental": false' in (tmp_path / "radar-forest/manifest.json").read_text()


def test_fast_abc_boost_fits_the_digits_as_well_as_plain_boosting():
    (_, plain), (error, fast) = (methods.boost_digits(warm_up, 60) for warm_up in (60, 0))
    assert fast == pytest.approx(plain, rel=0.1) and error < 0.05


def test_the_base_class_is_kept_for_the_gap_after_the_warm_up():
    rows, labels = made_up(numbered("jj", 5), classes=5).stack(numbered("jj", 5))
    model = FastAbc(rows, labels, 5, Settings(0.1, rounds=18, search=2, gap=3, warm_up=2))
    runs = np.reshape(model.bases, (4, 4))
    assert (runs == runs[:, :1]).all() and len(set(model.bases)) > 1
    assert len(model.trees()) == 2 * 5 + 16 * 4


@pytest.mark.parametrize("cost", [methods.sphere, methods.rastrigin])
def test_info_beats_random_search_with_as_many_trials(cost):
    by_info, at_random = methods.search_both_ways(cost, size=10, generations=29, seeds=5)
    assert by_info < at_random


def test_selection_drops_most_features_and_keeps_a_telling_one():
    rows, labels = made_up(numbered("jj", 30)).stack(numbered("jj", 30), luo.to_night)
    kept = select(rows, labels, 3)
    assert len(kept) < 15 and kept.min() < 3


def test_smoothing_moves_only_the_epochs_in_doubt():
    probabilities = np.tile([0.9, 0.1], (20, 1))
    probabilities[5], probabilities[12] = (0.4, 0.6), (0.1, 0.9)
    assert list(np.flatnonzero(siam.smooth(probabilities).argmax(1))) == [12]


def test_model_labelled_nights_are_learnt_from_and_never_tested_on():
    sample = made_up(numbered("jj", 3), people=6)
    scored, taught = sample.nights[:2], []
    for night in sample.nights[2:]:
        recording = replace(night.recording, scoring=Path("p.teacher.csv"))
        taught.append(replace(night, recording=recording))
    sample = replace(sample, nights=study.thinned(scored + taught))
    assert len(sample.labels()) == 2 * 2 * 90
    for by_person in (True, False):
        rest, held = replace(sample, by_person=by_person).split(0, 2)
        assert held.nights and len(held.scored) == len(held.nights)
        assert len(rest.nights) - len(rest.scored) == 4


def test_no_label_is_on_both_sides_of_either_split():
    sample = made_up(numbered("jj", 3))
    rest, held = sample.split(1, 2)
    assert not {n.recording.person for n in rest.nights} & {n.recording.person for n in held.nights}
    rest, held = replace(sample, by_person=False).split(0, 5)
    for one, other in zip(rest.nights, held.nights, strict=True):
        assert ((one.labels >= 0) != (other.labels >= 0)).all()
    assert all(len(part.labels()) for part in rest.inner_split())


def test_a_stand_in_needs_no_stages_and_gives_way_to_a_real_signal(data, tmp_path, monkeypatch):
    monkeypatch.setenv("HYPNOD_CACHE", str(tmp_path))
    beats = {"beats": data / "labelled/slpdb/slp67x.beats.csv.gz"}
    nights = [Recording("a", "1", beats), Recording("a", "2", beats | {"resp": tmp_path})]
    nights.append(Recording("a", "3", {"hr": tmp_path}))
    derived, real = stand_ins.supply(nights, (("resp",), stand_ins.breathing_wave))
    assert isinstance(derived, stand_ins.StandIn) and derived.signals["resp"].is_file()
    assert not isinstance(real, stand_ins.StandIn) and real.signals == {"resp": tmp_path}


def test_a_trainer_names_the_files_that_it_lacks(tmp_path):
    with pytest.raises(TrainingError, match="add <id>.resp.csv"):
        siam.train([Recording("a", "1", {"hr": tmp_path})], Options(tmp_path))
