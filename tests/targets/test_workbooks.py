"""What a workbook shows can differ from what its cells store."""

import openpyxl
import pytest
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont

from cascadefit.errors import InputError
from cascadefit.targets import read_targets


@pytest.fixture
def book():
    book = openpyxl.Workbook()
    book.active.append(["Measure", "Race", "Value", "SD"])
    book.active.append(["suppressed", "Black", 0.55, 0.01])
    book.active.append(["in_care", None, 0.804, 0.02])
    return book


@pytest.fixture
def read(tmp_path):
    def save_and_read(book, **options):
        book.save(tmp_path / "city.xlsx")
        return read_targets(tmp_path / "city.xlsx", **options)

    return save_and_read


def rows(table):
    return [(target.name, target.value, target.sd) for target in table.targets]


def test_percent_formats(book, read):
    sheet = book.active
    sheet["C2"].number_format = "0%"
    sheet["C3"], sheet["D3"] = 80.4, 2
    sheet["C3"].number_format = sheet["D3"].number_format = '0.0"%"'
    assert rows(read(book)) == [("suppressed.black", 0.55, 0.01), ("in_care", 0.804, 0.02)]


def test_a_merged_cell_covers_its_rows(book, read):
    book.active.merge_cells("B2:B3")
    assert [target.race for target in read(book).targets] == ["black", "black"]


def test_a_stored_number_is_not_ambiguous(book, read):
    book.active.append(["ng_incidence", None, 1.234, "0,5"])
    assert rows(read(book))[-1] == ("ng_incidence", 1.234, 0.5)


def test_a_raised_digit_is_a_footnote(book, read):
    book.active["C3"] = CellRichText("0.8", TextBlock(InlineFont(vertAlign="superscript"), "4"))
    assert read(book).targets[1].value == 0.8


def test_a_formula_without_a_result_is_not_taken_for_a_blank(book, read):
    book.active["D3"] = "=D2*2"
    with pytest.raises(InputError, match=r"row 3.*formula"):
        read(book)


def test_hidden_rows_are_pointed_out(book, read):
    book.active.row_dimensions[3].hidden = True
    assert "row 3: hidden" in read(book).notes[0]


def test_two_tables_need_a_choice(book, read):
    book.create_sheet("Read me", 0).append(["Figures for 2022"])
    assert len(read(book).targets) == 2
    other = book.create_sheet("Old")
    other.append(["measure", "value", "sd"])
    other.append(["on_art", 0.4, 0.1])
    with pytest.raises(InputError, match="--sheet"):
        read(book)
    assert rows(read(book, sheet="old")) == [("on_art", 0.4, 0.1)]
