"""A simulator may return a table by year, in any usual form."""

import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from cascadefit import load_study
from cascadefit.workflows.study.own.returned import Unreadable, statistics_of

WIDE = pd.DataFrame({"year": [2005, 2010], "use": [0.2, 0.4], "cases": [7, 9]})
LONG = WIDE.melt("year")
RIGHT = {"use@2005": 0.2, "use@2010": 0.4, "cases@2005": 7, "cases@2010": 9}
BY_YEAR = WIDE.set_index("year")
FORMS = {
    "wide": WIDE,
    "float years": WIDE.astype(float).rename(columns={"year": "Time"}),
    "rounding in the years": WIDE.assign(year=WIDE["year"] - 1e-10),
    "index": BY_YEAR,
    "index without a name": BY_YEAR.rename_axis(None),
    "a column for each year": BY_YEAR.T,
    "long": LONG.assign(scenario="base"),
    "long, with other headings": LONG.set_axis(["year", "Measure", "mean"], axis=1),
    "long series": LONG.set_index(["variable", "year"])["value"],
    "columns": WIDE.to_dict("list"),
    "arrays": {name: column.to_numpy() for name, column in WIDE.items()},
    "records": LONG.to_dict("records"),
    "series by name": dict(BY_YEAR.items()),
    "dicts by name": BY_YEAR.to_dict(),
    "a table in a dict": {"yearly": WIDE, "name": "run A"},
    "columns in a dict": {"yearly": WIDE.to_dict("list")},
    "arrow": pa.Table.from_pandas(WIDE),
    "record array": WIDE.to_records(index=False),
    "names with float years": {f"{name}.0": value for name, value in RIGHT.items()},
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_statistics(form):
    assert statistics_of(FORMS[form], list(RIGHT)) == RIGHT


def test_strata_and_parts_of_a_year_are_named_as_targets_are():
    table = pd.DataFrame({"year": 2005.5, "race": ["Black", "All"], "use": [0.1, 0.3]})
    assert statistics_of(table, []) == {"use.black@2005.5": 0.1, "use@2005.5": 0.3}
    sexes = pd.DataFrame({"year": 2005, "sex": ["Male", "Both"], "age": "15+", "use": [0.1, 0.3]})
    named = {"use.Male.15+@2005": 0.1, "use.15+@2005": 0.3}
    assert statistics_of(sexes, list(named)) == named


def test_one_row_and_single_numbers_keep_their_plain_names():
    assert statistics_of(WIDE.tail(1), ["use"])["use"] == 0.4
    assert statistics_of(pd.DataFrame({"use": [0.4]}, index=[2010]), ["use"])["use"] == 0.4
    assert statistics_of({"year": [5, 5], "use": np.ones(2), "total": [3]}, ["total"]) == {
        "total": 3
    }
    assert statistics_of({"time": [5], "total": [3]}, ["total"])["total"] == 3


@pytest.mark.parametrize(
    ("table", "said"),
    [
        (
            pd.concat([WIDE.assign(town="a"), WIDE.assign(town="b")]),
            "2 times, in rows that differ in town",
        ),
        ({"use@2005": 1, "use@2005.0": 2}, "'use@2005' 2 times"),
        (WIDE.rename(columns={"year": "week"}), "2 rows with no years"),
    ],
)
def test_a_table_that_gives_a_target_no_single_value_is_refused(table, said):
    with pytest.raises(Unreadable, match=said):
        statistics_of(table, ["use@2005"])


@pytest.mark.parametrize(
    "text",
    [
        WIDE.to_json(orient="records"),
        json.dumps(LONG.to_dict("list")),
        WIDE.to_csv(index=False),
        LONG.to_csv(quoting=2, lineterminator="\r\n"),
    ],
)
def test_a_program_may_write_a_table_as_json_or_csv(write, text):
    study = """
        simulator = { command = ["sh", "model.sh"] }
        targets = [{ measure = "use", year = 2005.0, value = 0.2, sd = 0.01 }]
        """
    folder = write({"study.toml": study, "model.sh": 'cp answer.txt "$2"', "answer.txt": text})
    assert load_study(folder).own_simulator()({}, 1).items() >= RIGHT.items()
