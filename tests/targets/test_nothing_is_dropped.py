"""Every word of a row is used or named, and a source's figure means what the source says."""

import random
from dataclasses import replace

import pytest

from cascadefit import InputError, load_study
from cascadefit.targets import Measures, read_targets
from cascadefit.targets.errors.series import with_series_errors

OWN = Measures(any_name=True)
ATLAS = "Indicator,Year,Geography,FIPS,Age Group,Sex,Transmission Category,Cases,Percent,Population"
LINKAGE, PREP = "Linkage to HIV care", "PrEP coverage and number of persons prescribed"


@pytest.fixture
def read(tmp_path):
    def written(*texts, **options):
        files = [tmp_path / f"{number}.csv" for number in range(len(texts))]
        for file, text in zip(files, texts, strict=True):
            file.write_text(text, encoding="utf-8")
        measures = options.pop("measures", None)
        return read_targets({"file": files, **options}, measures=measures)

    return written


def export(*rows, place="Ohio,39", people="Male,All transmission categories"):
    """Return an export whose rows are ``(indicator, year, cases, percent, population)``."""
    lines = [
        f"{name},{year},{place},Ages 13 years and older,{people},{cases},{percent},{population}"
        for name, year, cases, percent, population in rows
    ]
    return "\n".join([ATLAS, *lines])


def values(table):
    return {target.name: target.value for target in table.targets}


def said(table):
    return "\n".join(table.notes)


COLUMNS = {
    "sex": ["male", "Female", "M"],
    "Gender": ["Transgender women", "men"],
    "age": ["15+", "18 and older", "25-34", "adults", "all adults"],
    "race": ["Black", "Asian men", "all MSM"],
    "site": ["rectal", "blood"],
    "stratum": ["MSM", "urban", "all men"],
    "risk group": ["MSM", "FSW", "Heterosexual contact"],
    "State": ["Ohio", "TX"],
    "population": ["1200", "Black MSM"],
    "genotype": ["16", "B"],
    "label": ["provisional"],
    "cases": ["7", "<5"],
    "n": ["350"],
    "sd": ["0.03", "<0.01"],
    "95% CI": ["0.1-0.9"],
    "rate": ["17"],
    "kind": ["rate"],
    "unit": ["per 1000", "visits"],
    "describes": ["everyone"],
    "likelihood": ["student_t", "poisson"],
    "dispersion": ["3"],
    "censoring": ["<"],
}
QUALIFIERS = ["{} (preliminary)", "FY {}", "{}*", "{} [Jan to Jun]", "{}-12-31"]
ERRORS = [{}, {"sd": "0.02"}, {"n": "200"}, {"lower": "0.3", "upper": "0.7"}]


def test_an_added_column_or_qualifier_changes_the_result_or_is_named(read):
    draw, outcomes = random.Random(1), set()

    def table(row, measures):
        return read(f"{','.join(row)}\n{','.join(row.values())}", measures=measures)

    for _ in range(500):
        measures, measure = draw.choice([None, OWN]), draw.choice(["suppressed", "on_art"])
        layout = draw.choice([{"measure": measure, "value": "0.5"}, {measure: "0.5"}])
        row = {**layout, "year": "2020", **draw.choice(ERRORS)}
        if draw.random() < 0.15:
            heading, cell = "year", draw.choice(QUALIFIERS).format(2020)
        else:
            heading = draw.choice([each for each in COLUMNS if each not in row])
            cell = draw.choice(COLUMNS[heading])
        before = table(row, measures)
        try:
            after = table(row | {heading: cell}, measures)
        except InputError:
            outcomes.add("refused")
            continue
        new = " ".join(note for note in after.notes if note not in before.notes)
        is_named = heading in new if heading != "year" else cell in new
        outcomes.add("named" if after.targets == before.targets else "changed")
        assert after.targets != before.targets or is_named, (row, heading, cell, measures)
    assert outcomes == {"refused", "named", "changed"}


def test_a_users_simulator_may_have_children_and_women(read):
    text = "measure,sex,age,value\np,male,15+,0.1\np,female,0-14,0.2\np,Both sexes,,0.3"
    assert values(read(text, measures=OWN)) == {"p.male.15+": 0.1, "p.female.0-14": 0.2, "p": 0.3}
    assert "p.15+" in values(read(text, measures=OWN, strata={"male": ""}))
    adults = read("measure,sex,age,value,sd\non_art,male,15+,0.1,0.01")
    assert values(adults) == {"on_art": 0.1} and "all ages: age '15+'" in said(adults)
    assert values(read("measure,value,sd\nuse@2005.0,1,1", measures=OWN)) == {"use@2005": 1}


def test_a_row_of_totals_is_not_taken_for_a_users_statistic_in_silence(read):
    rows = "measure,value,sd\na,1,1\nb,2,1\n"
    assert "row 4: warning: 'Total' is read as a" in said(read(rows + "Total,3,2", measures=OWN))
    assert read(rows + "total,3,2", measures=OWN).notes == []


def test_cases_that_contradict_the_value_are_a_warning(read):
    head = "measure,value,cases,n\non_art,"
    assert "warning" not in said(read(head + "33%,100,300"))
    assert "warning: the cases and n do not give the value" in said(read(head + "43%,100,300"))


def test_a_refusal_names_the_column_that_matters(read):
    types = "year,name,genotype,value\n2015,share,16,0.7\n2015,share,18,0.3"
    with pytest.raises(InputError, match=r'differ in .genotype.*stratum = "genotype"'):
        read(types, measures=OWN)
    kept = read(types, measures=OWN, columns={"stratum": "genotype"})
    assert values(kept) == {"share.16@2015": 0.7, "share.18@2015": 0.3}
    with pytest.raises(InputError, match="a value column, 'value', and no measure column"):
        read("Time,Alive,value,se\n2,180,0.9,0.02", measures=OWN)

    other = "CI,what,seen,from,to\nExact,small,0.7,0.6,0.8"
    with pytest.raises(InputError, match="columns = "):
        read(other, measures=OWN)
    columns = {"measure": "what", "value": "seen"}
    with pytest.raises(InputError, match="the column 'CI' holds none, head it 'note'"):
        read(other, measures=OWN, columns=columns)
    (target,) = read(
        other, measures=OWN, columns=columns | {"lower": "from", "upper": "to"}
    ).targets
    assert target.sd == pytest.approx(0.1 / 1.96, rel=1e-4)


def test_a_refusal_names_the_process_that_is_missing():
    from cascadefit.model import ModelConfig

    raw = dict(load_study("atlanta").model.raw)
    raw["processes"] = [each for each in raw["processes"] if each != "viral_load"]
    del raw["viral_load"]
    with pytest.raises(InputError, match=r"course of HIV\. Add 'viral_load' or 'hiv_stages'"):
        ModelConfig.from_mapping(raw, "model.toml", {}).statistic("hiv_incidence.black")


@pytest.mark.parametrize(
    ("describes", "bias"),
    [
        *[(words, 0) for words in ("N/A", "-", "MSM only", "GBMSM")],
        ("Gay, bisexual and other men who have sex with men", 0),
        *[(words, 0.1) for words in ("MSM, including those who inject", "MSM who do not inject")],
        *[(words, 0.5) for words in ("men other than MSM", "not MSM", "males (MSM excluded)")],
    ],
)
def test_whom_a_row_describes(read, describes, bias):
    table = read(f'measure,value,describes\nhiv_diagnoses,100,"{describes}"')
    assert with_series_errors(table).targets[0].bias == bias


@pytest.mark.parametrize(
    ("people", "describes", "bias"),
    [
        ("Male,All transmission categories", "all males", 0.05),
        ("Both sexes,All transmission categories", "everyone", 0.05),
        ("Male,Male-to-male sexual contact", "", 0),
    ],
)
def test_the_same_figures_typed_or_downloaded(read, people, describes, bias):
    rows = [(LINKAGE, 2021, 300, 75.0, 400), (LINKAGE, 2022, 400, 80.0, 500)]
    typed = "".join(f"\nlinked_1m,{year},{share}%,{n},{describes}" for _, year, _, share, n in rows)
    ours = with_series_errors(read("measure,year,value,n,describes" + typed)).targets
    assert with_series_errors(read(export(*rows, people=people))).targets == ours
    assert {target.bias for target in ours} == {bias}
    own_headings = export(*rows, people=people).replace("Indicator", "measure")
    assert with_series_errors(read(own_headings)).targets == ours


def test_prep_is_the_count_of_all_who_were_prescribed_it(read):
    text = export((PREP, 2021, 900, 45.0, 2000), (PREP, 2022, 2100, 105.0, 2000))
    table = read(text)
    assert values(table) == {"prep_prescribed@2021": 900}
    assert "row 3: skipped: the published percentage is over 100" in said(table)
    assert len(read(text, indicators={PREP: "prep_prescribed"}).targets) == 2
    asked = read(text, indicators={PREP: "prep_coverage"})
    assert values(asked) == {"prep_coverage@2021": 0.45} and "the current users" in said(asked)
    with pytest.raises(InputError, match=r"skipped: AtlasPlus counts anyone.*real_size"):
        read(text, measures=replace(Measures(), men=5000))


def test_zero_of_zero_is_no_observation(read):
    table = read(
        export(
            (LINKAGE, 2020, 0, 0.0, 0), (LINKAGE, 2021, 0, 0.0, "NA"), (LINKAGE, 2022, 0, 0.0, 3)
        )
    )
    assert [(target.year, target.n) for target in table.targets] == [(2022, 3)]
    assert "row 2: skipped: its population is 0" in said(table)
    with pytest.raises(InputError, match="n is the size of the denominator, and cannot be 0"):
        read("measure,value,n\nlinked_1m,0,0")


@pytest.mark.parametrize("where", ["State=Texas", "state=TX", "Geography=Texas", "FIPS=48"])
@pytest.mark.parametrize("heading", ["State", "Jurisdiction", "St"])
def test_a_place_is_selected_in_every_file_or_refused(read, where, heading):
    own = f"{heading},measure,value\nOH,hiv_diagnoses,900\nTX,hiv_diagnoses,3000"
    ohio = export((LINKAGE, 2022, 80, 80.0, 100))
    texas = export((LINKAGE, 2022, 70, 70.0, 100), place="Texas^,48").partition("\n")[2]
    both = read(own, f"{ohio}\n{texas}", where=[where])
    assert values(both) == {"hiv_diagnoses": 3000, "linked_1m@2022": 0.7}
    with pytest.raises(InputError, match=r"1\.csv: no row has"):
        read(own, ohio, where=[where])


def test_places_that_cannot_be_matched_are_pointed_out(read):
    ohio = export((LINKAGE, 2022, 80, 80.0, 100))
    with pytest.raises(InputError, match="cannot be selected by 'State'"):
        read(ohio, "county,measure,value\nOhio,hiv_diagnoses,9", where=["State=Ohio"])
    mixed = read(ohio, "state,measure,value\nTexas,hiv_diagnoses,9")
    assert "warning: the files are of different places" in said(mixed)
