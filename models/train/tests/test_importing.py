import datetime

import edfio
import numpy as np
import pandas as pd
import pytest

from hypnod_train import TrainingError
from hypnod_train.features import load_night
from hypnod_train.importing import Channels, import_all
from hypnod_train.importing.signals import find_beats
from hypnod_train.recordings import find_recordings

HZ = 125
SECONDS = 660
# The rate drifts, since one that never does is taken for a pacemaker's.
BEATS = np.cumsum(0.9 + 0.06 * np.sin(np.arange(720) * 1.3) + 0.03 * np.sin(np.arange(720) / 19))

NSRR = """<PSGAnnotation><EpochLength>30</EpochLength><ScoredEvents>
<ScoredEvent><EventType/><EventConcept>Recording Start Time</EventConcept></ScoredEvent>
<ScoredEvent><EventType>Stages|Stages</EventType><EventConcept>Wake|0</EventConcept>
<Start>0.0</Start><Duration>60.0</Duration></ScoredEvent>
<ScoredEvent><EventType>Stages|Stages</EventType><EventConcept>Stage 4 sleep|4</EventConcept>
<Start>90.0</Start><Duration>30.0</Duration></ScoredEvent>
<ScoredEvent><EventType>Stages|Stages</EventType><EventConcept>REM sleep|5</EventConcept>
<Start>120.0</Start><Duration>30.0</Duration></ScoredEvent></ScoredEvents></PSGAnnotation>"""
PROFUSION = """<CMPStudyConfig><EpochLength>30</EpochLength><SleepStages>
<SleepStage>0</SleepStage><SleepStage>0</SleepStage><SleepStage>9</SleepStage>
<SleepStage>4</SleepStage><SleepStage>5</SleepStage></SleepStages></CMPStudyConfig>"""


def simulated_ecg():
    t = np.arange(SECONDS * HZ) / HZ
    ecg = 0.4 * np.sin(t * 1.5) + np.random.default_rng(0).normal(0, 0.02, len(t))
    for beat in BEATS:
        near = slice(max(int((beat - 0.3) * HZ), 0), int((beat + 0.5) * HZ))
        for delay, width, height in ((0, 0.012, 1.0), (0.03, 0.012, -0.25), (0.26, 0.05, 0.3)):
            ecg[near] += height * np.exp(-0.5 * ((t[near] - beat - delay) / width) ** 2)
    return ecg


def write_recording(path, annotations=None):
    breathing = np.sin(np.arange(SECONDS * 25) / 25 * 1.5)
    signals = [
        edfio.EdfSignal(simulated_ecg(), HZ, label="ECG II"),
        edfio.EdfSignal(breathing, 25, label="THOR RES"),
    ]
    edfio.Edf(signals, starttime=datetime.time(23, 59, 50), annotations=annotations).write(path)


def stages_of(path):
    return pd.read_csv(path).stage.tolist()


@pytest.mark.parametrize("polarity", [1, -1])
def test_beats_are_timed_finer_than_the_samples(polarity):
    found = find_beats(polarity * simulated_ecg(), HZ)
    assert len(found) == len(BEATS)
    assert np.abs(np.diff(found) - np.diff(BEATS)).mean() < 0.001


def test_a_loose_electrode_gives_no_beats():
    assert len(find_beats(np.zeros(60 * HZ), HZ)) == 0
    assert len(find_beats(np.random.default_rng(0).normal(size=600 * HZ), HZ)) < 100


def test_an_annotated_recording_becomes_a_night_that_hypnod_reads(tmp_path):
    stages = [(12, 300, "Sleep stage W"), (312, 300, "Sleep stage N2"), (400, None, "2")]
    write_recording(tmp_path / "ann.edf", [edfio.EdfAnnotation(*each) for each in stages])
    import_all([tmp_path], tmp_path / "out", Channels())
    (recording,) = find_recordings(tmp_path / "out")
    first_beat = pd.read_csv(recording.signals["beats"]).t_s[0]
    assert first_beat == pytest.approx(BEATS[BEATS > 12][0] - 12, abs=0.01)
    night = load_night(recording)
    assert set(recording.signals) == {"beats", "resp"}
    assert night.stages[:20].tolist() == [0] * 10 + [2] * 10
    assert night.features["final.beats.step.mean1.rank"][:20].notna().all()


def test_each_recording_is_paired_with_its_own_scoring(tmp_path):
    for name in ("study-1", "study-10", "SN1"):
        write_recording(tmp_path / f"{name}.edf")
    (tmp_path / "study-1-nsrr.xml").write_text(NSRR)
    (tmp_path / "study-10-profusion.xml").write_text(PROFUSION.replace(">5<", ">2<"))
    after_midnight = edfio.Edf(
        [], starttime=datetime.time(0, 0, 10), annotations=[edfio.EdfAnnotation(0, 60, "REM")]
    )
    after_midnight.write(tmp_path / "SN1_sleepscoring.edf")
    out = tmp_path / "out"
    import_all([tmp_path], out, Channels())
    assert stages_of(out / "study-1.stages.csv") == ["W", "W", "?", "N3", "R"]
    assert stages_of(out / "study-10.stages.csv") == ["W", "W", "?", "N3", "N2"]
    first_beat = pd.read_csv(out / "SN1.beats.csv.gz").t_s[0]
    assert first_beat == pytest.approx(BEATS[BEATS > 20][0] - 20, abs=0.01)


def test_a_real_hypnogram_is_read(data, tmp_path):
    files = [data / "formats/edf" / name for name in ("short_psg.edf", "SC4001EC-Hypnogram.edf")]
    import_all(files, tmp_path, Channels())
    stages = stages_of(tmp_path / "short.stages.csv")
    assert (stages[1020], stages[1021], set(stages)) == ("W", "N1", {"W", "N1", "N2", "N3", "R"})


def test_faults_name_the_file_and_the_fix(tmp_path):
    write_recording(tmp_path / "night.edf")
    (tmp_path / "night.xml").write_text(NSRR)
    (tmp_path / "junk.edf").write_text("junk")
    for names, channels, message in (
        (["night.edf"], Channels(), "night.edf has no sleep stages"),
        (["night.edf", "night.xml"], Channels(ecg="V5"), "no channel `V5`.*ECG II, THOR RES"),
        (["junk.edf"], Channels(), "junk.edf is not a readable EDF"),
        (["absent.edf"], Channels(), "absent.edf does not exist"),
    ):
        with pytest.raises(TrainingError, match=message):
            import_all([tmp_path / name for name in names], tmp_path / "out", channels)
