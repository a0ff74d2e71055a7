"""Any table of targets, in any mix of spellings, reads back as itself."""

import csv
import io
import random
from decimal import Decimal

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cascadefit.errors import InputError
from cascadefit.targets import Measures, read_targets

RACES = {
    "": ["", "All races/ethnicities", "Total"],
    "black": ["black", "Black/African American", "Non-Hispanic Black"],
    "hispanic": ["hispanic", "Hispanic/Latino", "Latinx"],
    "white": ["white", "White, non-Hispanic"],
}
AGES = {"": ["", "All ages", "Ages 13 years and older"], "25-34": ["25-34", "25\u201334 years"]}
YEARS = {None: [""], 2019: ["2019", "2019.0"], 2020: ["2020", "2020 (COVID-19 Pandemic)"]}
MEASURES = ["suppressed", "linked_1m", "hiv_prevalence", "ng_incidence"]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]
NO_VALUE = ["Data suppressed", "NA", "", "-1", "-9"]


def spell(seed):
    """Return rows of cells, the separator to use, and what the rows mean."""
    draw = random.Random(seed)
    separator = draw.choice(",;\t")
    mark = draw.choice(".,")
    group = draw.choice(["", "\u00a0", "," if mark == "." else "."])
    keys = [(m, r, a, y) for m in MEASURES for r in RACES for a in AGES for y in YEARS]
    rows, expected = [], {}
    for position, (measure, race, age, year) in enumerate(draw.sample(keys, draw.randint(1, 8))):
        share = measure != "ng_incidence"
        value = Decimal(draw.randint(100, 900)) / (1000 if share else 10)
        half = Decimal(draw.randint(11, 90)) / (1000 if share else 10)
        style = draw.choice(["plain", "sign", "unit"]) if share else "plain"

        def number(amount, style=style):
            text = f"{amount if style == 'plain' else amount * 100:f}"
            text = text if style == "plain" else f"{Decimal(text):.1f}"
            return text.replace(".", mark) + "%" * (style == "sign")

        row = {
            "value": number(value),
            "unit": "percent" * (style == "unit"),
            "source": "Sant\u00e9",
        }
        error = draw.choice(["sd", "ends", "cell", "n"][: 3 + share])
        sd = float(half) / 1.959964
        if error == "sd":
            row["sd"], sd = number(half), float(half)
        elif error == "ends":
            row["lower"], row["upper"] = number(value - half), number(value + half)
        elif error == "cell":
            row["value"] += f" ({number(value - half)} - {number(value + half)})"
        else:
            n = draw.randint(50, 200_000)
            row["n"], sd = f"{n:,}".replace(",", group), (float(value * (1 - value)) / n) ** 0.5
        row |= {"measure": measure, "race": draw.choice(RACES[race])}
        row |= {"age": draw.choice(AGES[age]), "year": draw.choice(YEARS[year])}
        if position and draw.random() < 0.15:
            row["value"] = draw.choice(NO_VALUE)
        else:
            expected[measure, race, age, year] = (float(value), sd)
        rows.append(row)

    header = [
        "measure",
        "race",
        "age",
        "year",
        "value",
        "sd",
        "lower",
        "upper",
        "n",
        "unit",
        "source",
    ]
    draw.shuffle(header)
    case = draw.choice([str, str.upper, str.title])
    pad = draw.choice(["{}", " {} ", "{}\u00a0"])
    table = [header, *([row.get(key, "") for key in header] for row in rows)]
    table = [[pad.format(case(cell)) for cell in cells] for cells in table]
    table.insert(draw.randint(1, len(table)), draw.choice([[], [""] * len(header)]))
    title = draw.choice([[], [["HIV care; our city, 2020"], []]])
    footnote = draw.choice([[], [[], ["* Preliminary, as of June 1, 2021"]]])
    return title + table + footnote, separator, expected


def as_bytes(rows, separator, draw):
    text = io.StringIO()
    quoting = draw.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    ending = draw.choice(["\n", "\r\n", "\r"])
    csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=ending).writerows(rows)
    return text.getvalue().encode(draw.choice(ENCODINGS))


def meaning(table):
    return {
        (t.measure, t.race, t.age, t.year): pytest.approx((t.value, t.sd), rel=1e-6)
        for t in table.targets
    }


def test_text_files(tmp_path):
    for seed in range(250):
        rows, separator, expected = spell(seed)
        (tmp_path / "t.csv").write_bytes(as_bytes(rows, separator, random.Random(seed)))
        assert meaning(read_targets(tmp_path / "t.csv")) == expected, seed


def test_workbooks(tmp_path):
    for seed in range(25):
        rows, _, expected = spell(seed)
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(tmp_path / "t.xlsx")
        assert meaning(read_targets(tmp_path / "t.xlsx")) == expected, seed


def test_what_is_printed_reads_back_the_same(tmp_path):
    for seed in range(40):
        rows, separator, expected = spell(seed)
        (tmp_path / "t.csv").write_bytes(as_bytes(rows, separator, random.Random(seed)))
        read_targets(tmp_path / "t.csv").to_frame().to_csv(tmp_path / "tidy.csv", index=False)
        assert meaning(read_targets(tmp_path / "tidy.csv")) == expected, seed


HEADINGS = [
    "measure",
    "Indicator",
    "value",
    "Percent",
    "Rate per 100000",
    "Cases",
    "Population",
    "FIPS",
    "year",
    "race",
    "age",
    "sd",
    "n",
    "lower",
    "upper",
    "95% CI",
    "unit",
    "kind",
    "group",
    "in_care",
    "in_care_sd",
    "2020",
    "Black",
    "",
    "x",
]
CELLS = [
    *[
        "in_care",
        "ng_incidence",
        "HIV prevalence",
        "population",
        "0",
        "1",
        "-1",
        "0.5",
        "50%",
        "2020",
        "Black",
        "NA",
        "%",
        "rate",
    ],
    *["", "", "1,234", "1.234", "5 (1 - 9)", "1e400", '"', "per 100k", "\u0663", "Total", "x@1"],
]


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(
    header=st.lists(st.sampled_from(HEADINGS), max_size=5, unique=True),
    first=st.sampled_from([["measure", "value"], ["Indicator", "FIPS", "Percent"], ["year"], []]),
    rows=st.lists(st.lists(st.sampled_from(CELLS) | st.text(max_size=4), max_size=8), max_size=4),
    any_name=st.booleans(),
)
def test_nonsense_is_refused_or_gives_sound_targets(
    tmp_path_factory, header, first, rows, any_name
):
    path = tmp_path_factory.getbasetemp() / "nonsense.csv"
    text = "\n".join(";".join(cells) for cells in [first + header, *rows])
    path.write_bytes(text.encode(errors="replace"))
    try:
        table = read_targets(path, measures=Measures(any_name=any_name))
    except InputError as refusal:
        assert "nonsense.csv" in str(refusal)
        return
    for target in table.targets:
        assert 0 < target.sd < float("inf")
        assert target.kind != "share" or 0 <= target.value <= 1
