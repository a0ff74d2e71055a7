"""A model that cannot work as written is told which process, what it lacks and what to add."""

import re

import pytest

from cascadefit import InputError, init_study, load_study

STUDIES = ("atlanta", "atlanta-2017", "houston", "baltimore", "chicago")
STIS = ("ng", "ct")


@pytest.mark.parametrize("study", STUDIES)
def test_a_bundled_study_has_nothing_to_be_warned_of(mix, study):
    assert mix(study).warnings == []


@pytest.mark.parametrize(
    ("study", "changes", "message"),
    [
        (
            "atlanta",
            {"drop": STIS, "end": ["chicago:site_testing"]},
            "'site_testing' cannot work .* spread a bacterial STI. Add 'sti' or 'contact_sti' or",
        ),
        (
            "atlanta",
            {"drop": ["prep_indications"]},
            "'prep_uptake'.* who is indicated for PrEP. Add 'prep_indications' or 'prep_eligib",
        ),
        (
            "atlanta",
            {"drop": ["viral_load"]},
            "'art', 'hiv_transmission' cannot .* course of HIV. Add 'viral_load' or 'hiv_stages'",
        ),
        (
            "baltimore",
            {"drop": ["initial_hiv"], "hiv_stages": ["initial_hiv"]},
            "put 'initial_hiv' before 'care_cascade'",
        ),
        (
            "chicago",
            {"drop": ["one_night"], "end": ["one_night"]},
            "put 'one_night' before 'partnership_hiv'",
        ),
        ("atlanta", {"end": ["baltimore:clinic_visits"]}, "'clinic_visits' before 'prep_uptake'"),
        ("chicago", {"end": ["atlanta:hiv_transmission"]}, "'hiv_transmission' passes no infect"),
        ("atlanta", {"end": ["baltimore:prep_entry"]}, "put 'prep_indications' after 'ct'"),
        ("baltimore", {"prep": ["atlanta:prep_uptake"]}, "'prep_eligibility' before 'prep_uptake'"),
        ("chicago", {"end": ["atlanta:prep"]}, "nobody while partnership_hiv.on_prep is 1"),
        (
            "houston",
            {"drop": ["hiv_importation"], "end": ["hiv_importation"]},
            "hiv_importation.at_entry: .* before 'networks'",
        ),
    ],
)
def test_what_runs_but_cannot_work_is_a_warning(mix, edited, study, changes, message):
    assert re.search(message, "\n".join(mix(study, edited(study, **changes)).warnings))


@pytest.mark.parametrize(
    ("study", "changes", "message"),
    [
        ("atlanta", {"drop": ["acts"]}, "'ng', 'ct' cannot .* Add 'acts' or 'contacts' or 'partn"),
        ("atlanta", {"drop": ["networks"], "end": ["networks"]}, "put 'networks' before 'acts'"),
        ("baltimore", {"drop": ["ngct"]}, "'clinic_visits', 'prep_entry' cannot work"),
        ("chicago", {"end": ["baltimore:contacts"]}, "Add 'networks' or 'partner_search', or rem"),
        (
            "chicago",
            {"drop": ["ageing"], "mortality": ["ageing"]},
            "'partnerships' before 'ageing'",
        ),
        ("atlanta", {"end": ["baltimore:care_cascade"]}, "Remove 'art' or 'care_cascade'"),
    ],
)
def test_what_cannot_run_is_refused(mix, edited, study, changes, message):
    with pytest.raises(InputError, match=message):
        mix(study, edited(study, **changes))


def test_a_warning_reaches_the_notes_of_the_study(tmp_path):
    file = init_study(tmp_path / "city", "atlanta") / "model.toml"
    text = file.read_text(encoding="utf-8").replace('    "initial_hiv",\n', "")
    file.write_text(text.replace('"ct",\n', '"ct",\n"initial_hiv",\n'), encoding="utf-8")
    (note,) = load_study(file.parent).notes
    assert note.startswith("warning: model.toml: processes: put 'initial_hiv' before 'viral_load'")


def with_own(mix, order, **bodies):
    text = "from cascadefit.extend import Process\n"
    text += "".join(f"class {name}(Process):\n    {body}\n" for name, body in bodies.items())
    order = [f"own.py:{name}" if name in bodies else name for name in order]
    return mix("atlanta", order, code={"own.py": text})


@pytest.mark.parametrize(
    ("body", "order", "message"),
    [
        ('follows = ("art",)', ["Mine", "art"], "put 'art' before 'mine'"),
        ('follows = ("cd4",)', ["Mine"], "'mine' cannot work as written without 'cd4'. Add 'cd4'"),
        ('precedes = ("sti",)', ["networks", "acts", "ng", "Mine"], "put 'mine' before 'ng'"),
        ('duty = "start and stop ART"', ["art", "Mine"], "may start and stop ART. Remove 'art'"),
        ('needs = ("pairs",)', ["Mine"], "Add 'networks' or 'partner_search' or 'partnerships'"),
        ('needs = ("pair",)', ["Mine"], "Did you mean 'pairs'"),
        ('needs = "pairs"', ["Mine"], "write needs and provides as tuples"),
        ('provides = ("acts",)', ["Mine"], "it may provide initial_hiv"),
    ],
)
def test_a_users_declarations_are_checked(mix, body, order, message):
    with pytest.raises(InputError, match=message):
        with_own(mix, order, Mine=body)


def test_a_users_processes_can_meet_needs(mix):
    bodies = {"Seed": 'provides = ("hiv_introduction", "news")', "Read": 'needs = ("news",)'}
    assert with_own(mix, ["Seed", "Read", "viral_load"], **bodies).warnings == []
    with pytest.raises(InputError, match="put 'seed' before 'read'"):
        with_own(mix, ["Read", "Seed"], **bodies)
