"""The us-state study: a state by name, a county's own figures, and a year that is added."""

import pytest

from cascadefit import InputError, init_study, load_study
from cascadefit.workflows.cli import main
from cascadefit.workflows.reporting.series import Series
from cascadefit.workflows.reporting.series_tables import series_table
from cascadefit.workflows.study import Study
from cascadefit.workflows.wording import Quantity

COUNTY = """\
measure,race,year,value,unit,n
population,,2019,3000,count,
population_share,black,2019,15,percent,
population_share,hispanic,2019,8,percent,
hiv_diagnoses,,2021,12,count,
hiv_diagnoses,,2022,<5,count,
suppressed,,2020,70,percent,3000
suppressed,,2021,71,percent,3000
suppressed,,2022,44,percent,3000
suppressed,,2023,72,percent,3000
"""


@pytest.fixture
def county(tmp_path):
    def load(rows="", **options):
        (tmp_path / "county.csv").write_text(COUNTY + rows, encoding="utf-8")
        return load_study("us-state", targets=tmp_path / "county.csv", **options)

    return load


def test_a_state_has_its_own_figures_labels_and_adap_share():
    study = load_study("us-state", where={"State": "oh"})
    values = {each.name: each.value for each in study.targets}
    assert study.title.startswith("Ohio: ") and values["population@2013"] == 144_366
    by_race = [values[f"hiv_diagnoses.{x}@2019"] for x in ("black", "hispanic", "white")]
    ages = ("13-24", "25-34", "35-44", "45-54", "55+")
    assert sum(by_race) == sum(values[f"hiv_diagnoses.{x}@2019"] for x in ages) == 592
    assert "White and other" in study.labels["hiv_diagnoses.white@2019"]
    assert study.scenarios["amounts"]["adap_clients"]["normal"] == pytest.approx([0.2, 0.03])
    assert study.model.statistic("population.55+").strata.sum() == 3 * 2


def test_a_share_under_one_percent_raises_no_doubt_about_its_unit():
    study = load_study("us-state", where={"State": "Idaho"})
    assert study.model.parameter("attributes.race.black").value == pytest.approx(0.009)
    warnings = [each for each in study.diagnostics if each.severity == "warning"]
    assert {each.code for each in warnings} <= {"missing_series", "outlier"}


def test_a_state_must_be_chosen_and_spelt_right(tmp_path, capsys):
    assert main(["check", "us-state", "--where", "State=Tenessee"]) == 2
    assert "Did you mean 'Tennessee'" in capsys.readouterr().err
    with pytest.raises(InputError, match=r"Did you mean 'Ohio'"):
        init_study(tmp_path / "mine", "us-state", where=["State=Ohoi"])
    with pytest.raises(InputError, match='--where "State=Alabama"'):
        load_study("us-state")


@pytest.mark.parametrize(
    ("typed", "meant"),
    [("W. Virginia", "'West Virginia'"), ("Miss", "'Mississippi' or 'Missouri'")],
)
def test_a_shortened_name_gets_every_state_that_it_may_mean(typed, meant):
    with pytest.raises(InputError, match=f"Did you mean {meant}\\?"):
        load_study("us-state", where={"State": typed})


def test_a_report_says_which_years_of_a_series_count_other_people():
    targets = load_study("us-state", where={"State": "Ohio"}).targets
    suppressed = [each for each in targets if each.series == "suppressed"]
    (row,) = series_table([Series("suppressed", Quantity("Suppressed", "%"), suppressed, [])]).rows
    assert row[2] == "Everyone (2016); the modelled population (2017 to 2023)"
    assert "bias 0.05 (2016); " in row[3] and row[3].endswith("a year (2017 to 2023)")


def test_a_county_is_told_what_it_lacks_and_which_year_is_discounted(county):
    saved = Study.from_dict(county().to_dict())
    said = " ".join(each.message for each in saved.diagnostics if each.code == "missing_series")
    assert all(words in said for words in ("of PrEP", "diagnoses by age", "adap_share"))
    assert "suppression" not in said
    assert [each.name for each in saved.targets if each.outlier] == ["suppressed@2022"]


def test_another_year_is_the_same_simulator_and_scenarios_outlast_the_data(county):
    first, later = county(fit_through=2021), county("hiv_diagnoses,,2025,9,count,")
    assert first._identity().digest == later._identity().digest
    assert "hiv_diagnoses@2025" in first._with_later_years([x.name for x in first.targets], None)
    assert county("hiv_diagnoses,,2027,9,count,").model.final_year == 2027
