"""Each shipped model stays within a point of the figures that the manual gives, which are read from its tables."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

from benchmarks import holter_events, st_resting
from ecgnets import label_beats, load_model
from ecgnets.beats.ec57 import CLASSES, measures, outcomes, tally
from ecgnets.beats.rhythm_scoring import fibrillation_overlap, read_rhythms
from ecgnets.beats.rhythms import rhythm_spans
from ecgnets.cli import main
from ecgnets.datamodules.beat_records import find_records
from ecgnets.datamodules.st_imposed import ImposedShapes
from ecgnets.datamodules.st_leads import ShapesInLeads
from ecgnets.datamodules.st_resting import resting_strips
from ecgnets.io.annotations import read_annotations
from ecgnets.st.shapes import DEPRESSIONS, SHAPES

DOCS = Path(__file__).parents[1] / "docs"

pytestmark = [
    pytest.mark.usefixtures("data_dir"),
    pytest.mark.filterwarnings("ignore::ecgnets.EcgnetsWarning"),
]


def published(page, row, after=""):
    """Return the first number of each cell that follows the words ``row``, in the first table row that has them."""
    text = (DOCS / page).read_text()
    cells = re.search(rf"^\|.*?{re.escape(row)} \|(.*)\|$", text[text.index(after) :], re.MULTILINE)[1]
    numbers = [re.search(r"\d[\d,]*\.?\d*", cell) for cell in cells.split("|")]
    return [float(number[0].replace(",", "")) for number in numbers if number]


def within_a_point(percents):
    return pytest.approx(percents, abs=1)


def in_percent(counts, name):
    """Sensitivity, positive predictivity and F1."""
    return [100 * float(value) for value in measures(counts, name).values()]


def labelled_ds2(model):
    return [(record, label_beats(record.path, model=model)) for record in find_records(["DS2"])]


def gross_tally(labelled):
    counts = 0
    for record, beats in labelled:
        indices = np.array([CLASSES.index(label) for label in beats.labels])
        counts += tally(record.reference, beats.samples, indices)
    return counts


class TestHolter:
    @pytest.fixture(scope="class")
    def ds2(self, data_dir):
        return labelled_ds2("holter")

    @pytest.mark.parametrize("name", ["V", "S"])
    def test_beats_of_ds2(self, ds2, name):
        assert in_percent(gross_tally(ds2), name) == within_a_point(
            published("beats.md", f" {name}", after="## Accuracy")[:3]
        )

    def test_its_detector_finds_the_annotators_beats(self, ds2):
        found, missed, extra = outcomes(gross_tally(ds2), "QRS")
        annotated, reported = published("report.md", " Beats", after="## How far")[:2]
        assert found + missed == annotated
        # A point would be 500 beats.
        assert found + extra == pytest.approx(reported, abs=25)
        assert missed <= 25

    def test_fibrillation_of_ds2(self, ds2):
        overlaps = []
        for record, beats in ds2:
            marked = read_rhythms(read_annotations(record.path))
            named = rhythm_spans(beats.episodes, beats.fs, beats.length)
            overlaps.append(fibrillation_overlap(marked, named, 0, beats.length))
        both, missed, false = np.sum(overlaps, axis=0)
        scores = [100 * both / (both + missed), 100 * both / (both + false)]
        assert scores == within_a_point(published("beats.md", "Fibrillation, by duration")[:2])

    def test_alarms_in_intensive_care(self):
        for (kind, is_true), records in holter_events.alarm_scores("test", label_beats).items():
            row = f"{'true' if is_true else 'false'} {kind.replace('_', ' ').lower()} alarm"
            # With so few alarms, one is more than a point.
            assert [sum(found for _, found in records)] == published("events.md", row)

    def test_malignant_rhythms(self):
        for kind, (*_, covered_s, rest_s) in holter_events.vfdb_scores("test", label_beats).items():
            covered = 100 * covered_s / (covered_s + rest_s)
            assert [covered] == within_a_point(
                published("events.md", f"{kind} rhythms that such an event covers")
            )


def test_the_model_beats_on_ds2():
    counts = gross_tally(labelled_ds2("beats"))
    for name in "NSVF":
        _beats, *scores = published("beat-features.md", f" {name}", after="### DS2")[:4]
        assert in_percent(counts, name) == within_a_point(scores)
    assert min(in_percent(counts, "QRS")) >= 99.7


@pytest.mark.parametrize(
    ("name", "data", "row"),
    [("st", ImposedShapes, "`experiment=st`"), ("st_leads", ShapesInLeads, "in a lead with no known name")],
)
def test_st_shapes_that_are_imposed_on_unseen_patients(name, data, row):
    model = load_model(name)
    test = data().load("test")
    assert not set(test.groups) & set(model.metadata["training_data"]["records"])
    assert model.classes == list(SHAPES)

    outputs = model(test.inputs)
    is_right = outputs.any(1) & (outputs.argmax(1) == test.targets)
    found = [100 * float(is_right[test.targets == label].float().mean()) for label in range(len(SHAPES))]
    assert found == within_a_point(published("st.md", row, after="## Results on simulated shapes"))


def test_st_shapes_of_unseen_resting_ecgs():
    leads = st_resting.lead_shapes(resting_strips("test"))
    normal = st_resting.stating(leads, "NORM")
    depressed = st_resting.stating(leads, "STD_")
    shares = {
        "strain or elevation in some lead": st_resting.in_some_lead(normal, (*DEPRESSIONS, "elevation")),
        "Their leads called `normal`": normal["shape"] == "normal",
        "a depression or strain in some lead": st_resting.in_some_lead(depressed, DEPRESSIONS),
        "Leads called `unknown`": leads["shape"] == "unknown",
        "`NORM` ECGs marked as secondary": normal["secondary"] != "",
    }
    for row, found in shares.items():
        assert 100 * found.mean() == within_a_point(published("st.md", row)[0]), row

    is_block = [bool(statements & {"CLBBB", "CRBBB"}) for statements in leads["statements"]]
    secondary_blocks = leads[is_block].query("secondary != ''")["ecg"].nunique()
    assert secondary_blocks == published("st.md", "block marked as secondary")[0]


@pytest.mark.long
class TestEpisodes:
    """A class is a job of its own when the tests run side by side, and this takes over a minute."""

    def test_st_episodes_on_the_days_that_it_learnt_from(self, tmp_path):
        settings = ["run=st_episodes", "data=st_episodes", "figures=false", f"hydra.run.dir={tmp_path}"]
        assert main(["evaluate", *settings]) == 0
        metrics = json.loads((tmp_path / "metrics.json").read_text())
        scores = [
            100 * metrics[f"train/episode_{measure}"] for measure in ("sensitivity", "positive_predictivity")
        ]
        assert scores == within_a_point(published("st.md", "on the records that it learnt from"))
