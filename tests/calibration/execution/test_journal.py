"""The journal returns exactly what it was given, and survives damage."""

import math
import struct

import numpy as np
import pytest

from cascadefit.calibration.execution import Evaluation
from cascadefit.calibration.simulations.journal import Journal, count_simulations


def outcome(index, **statistics):
    return Evaluation(
        index, {"x": index / 7}, 100 + index, statistics or {"y": index / 3}, None, 0.5
    )


def find(journal, index, label="a"):
    return journal.find(label, index, {"x": index / 7}, 100 + index)


@pytest.fixture
def path(tmp_path):
    journal = Journal(tmp_path / "journal")
    journal.add("a", [outcome(index) for index in (3, 0, 1, 4, 2)])
    journal.close()
    return journal.path


def test_numbers_and_names_come_back_bit_for_bit(tmp_path):
    awkward = {"nan": math.nan, "inf": -math.inf, "zero": -0.0, "tiny": 5e-324, 'é\n"': 0.1 + 0.2}
    journal = Journal(tmp_path / "journal")
    journal.add("a", [outcome(0, **awkward)])
    journal.close()
    found = find(Journal(journal.path), 0).statistics
    assert list(found) == list(awkward)
    assert struct.pack("5d", *found.values()) == struct.pack("5d", *awkward.values())


def test_a_record_is_valid_only_for_its_label_parameters_and_seed(path):
    journal = Journal(path)
    assert find(journal, 2) == outcome(2)
    assert find(journal, 2, label="b") is None
    assert find(journal, 5) is None
    assert journal.find("a", 2, {"x": math.nextafter(2 / 7, 1)}, 102) is None
    assert journal.find("a", 2, {"x": 2 / 7}, 103) is None


def test_a_cut_at_any_byte_loses_only_the_torn_record(path):
    whole = path.read_bytes()
    for length in range(len(whole)):
        path.write_bytes(whole[:length])
        intact = sum(b'["simulation"' in line for line in whole[:length].split(b"\n")[:-1])
        journal = Journal(path)
        assert sum(find(journal, index) == outcome(index) for index in range(5)) == intact
        journal.add("a", [outcome(9)])
        assert find(journal, 9) == outcome(9)
        assert count_simulations(path) == intact + 1


def test_a_flipped_bit_never_gives_a_wrong_number(path):
    whole, generator = path.read_bytes(), np.random.default_rng(1)
    for position in generator.integers(len(whole), size=200):
        damaged = bytearray(whole)
        damaged[position] ^= 1 << int(generator.integers(8))
        path.write_bytes(damaged)
        journal = Journal(path)
        found = [find(journal, index) for index in range(5)]
        assert None in found
        assert all(each in (None, outcome(index)) for index, each in enumerate(found))


def test_thousands_of_statistics_cost_about_eleven_bytes_each(tmp_path):
    names = [f"scenario.hiv_incidence.black@{index}" for index in range(3000)]
    outcomes = [outcome(i, **dict.fromkeys(names, math.pi * i)) for i in range(50)]
    journal = Journal(tmp_path / "journal")
    journal.add("a", outcomes)
    assert find(Journal(journal.path), 49) == outcomes[49]
    assert journal.path.stat().st_size < 12 * 3000 * 50
