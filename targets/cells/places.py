"""Places, so that a state is the same under its name, its abbreviation and its FIPS code."""

import re

from ...text import words

_STATES = (
    "AL 1 Alabama|AK 2 Alaska|AZ 4 Arizona|AR 5 Arkansas|CA 6 California|CO 8 Colorado|"
    "CT 9 Connecticut|DE 10 Delaware|DC 11 District of Columbia|FL 12 Florida|GA 13 Georgia|"
    "HI 15 Hawaii|ID 16 Idaho|IL 17 Illinois|IN 18 Indiana|IA 19 Iowa|KS 20 Kansas|"
    "KY 21 Kentucky|LA 22 Louisiana|ME 23 Maine|MD 24 Maryland|MA 25 Massachusetts|"
    "MI 26 Michigan|MN 27 Minnesota|MS 28 Mississippi|MO 29 Missouri|MT 30 Montana|"
    "NE 31 Nebraska|NV 32 Nevada|NH 33 New Hampshire|NJ 34 New Jersey|NM 35 New Mexico|"
    "NY 36 New York|NC 37 North Carolina|ND 38 North Dakota|OH 39 Ohio|OK 40 Oklahoma|"
    "OR 41 Oregon|PA 42 Pennsylvania|RI 44 Rhode Island|SC 45 South Carolina|SD 46 South Dakota|"
    "TN 47 Tennessee|TX 48 Texas|UT 49 Utah|VT 50 Vermont|VA 51 Virginia|WA 53 Washington|"
    "WV 54 West Virginia|WI 55 Wisconsin|WY 56 Wyoming|PR 72 Puerto Rico|DC 11 Washington DC|"
    "DC 11 Washington D C|DC 11 D C"
)
STATES = {words(name): entry[:2] for entry in _STATES.split("|") for name in entry.split(" ", 2)}
LEVELS = ("state", "county", "city", "msa", "country", "province", "district")


def level_of(heading: str) -> str:
    """Return the kind of place that a heading names; nothing for one such as "Geography"."""
    return next((level for level in LEVELS if level in words(heading).split()), "")


def place_of(heading: str, cell: str) -> str:
    """Return a place in one form, which for a state is its abbreviation."""
    name = words(cell).lstrip("0")
    is_code = level_of(heading) == "state" or re.search("fips|geo ?id", words(heading))
    if level_of(heading) not in ("", "state") or (name.isdigit() and not is_code):
        return name
    return STATES.get(name, name)
