"""A health department's own table of counts, with the slips that such tables have."""

import pytest

from cascadefit import InputError, read_targets
from cascadefit.targets.cells.measures import Measures

PLACE = Measures(kind_of=lambda name: "real", counts=lambda name: True, is_real=True)


@pytest.fixture
def read(tmp_path):
    def read_text(text, measures=PLACE, **options):
        (tmp_path / "t.csv").write_text(text)
        return read_targets(tmp_path / "t.csv", measures=measures, **options)

    return read_text


def warnings(table):
    return [note for note in table.notes if "warning" in note]


def test_deaths_are_doubted_until_they_are_mapped(read):
    text = "measure,value,sd\nDeaths,150,10\n"
    (said,) = warnings(read(text))
    assert "all MSM" in said and "deaths_diagnosed" in said
    for measure in ("deaths", "deaths_diagnosed"):
        table = read(text, indicators={"Deaths": measure})
        assert table.targets[0].measure == measure and not warnings(table)


@pytest.mark.parametrize("unit", ["thousands", "in 1000s", "'000", "x 1 000", "k", "Millions"])
def test_a_count_in_thousands_is_refused(read, unit):
    with pytest.raises(InputError, match="in full"):
        read(f"measure,value,sd,unit\npopulation,73.5,5,{unit}\n")


def test_the_interval_of_a_large_count_has_thousands_too(read):
    (target,) = read('measure,value,95% CI\npopulation,73500,"55,000-92,000"\n').targets
    assert target.sd == pytest.approx(37_000 / 3.92, rel=1e-4)
    with pytest.raises(InputError, match="ambiguous"):
        read('measure,value,95% CI\npopulation,2,"0,242-7,225"\n')


def test_a_skipped_column_that_says_who_was_counted_is_a_warning(read):
    text = "measure,value,sd,Whose figures\npopulation,73500,9000,{}\n"
    assert "'describes'" in warnings(read(text.format("All males")))[0]
    assert not warnings(read(text.format("MSM")))


def test_one_fault_in_many_rows_hides_no_other(read):
    rows = "".join(f"cases,{year},1\n" for year in range(2000, 2020))
    with pytest.raises(InputError) as refusal:
        read(f"measure,year,value\n{rows}Viral supression,2020,0.5\n", measures=None)
    first, second = str(refusal.value).splitlines()
    assert "row 2:" in first and first.endswith("The same in rows 3-21.")
    assert "row 22:" in second and second.endswith("Did you mean 'viral suppression'?")
