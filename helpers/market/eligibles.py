"""Medicare eligibles by Part D region, from the county files of CMS."""

from math import inf
from pathlib import Path

import pandas as pd

from helpers.errors import InputError
from helpers.tables import checks, frames
from helpers.tables.read import read_table

_STATES_BY_REGION = {
    1: "Maine, New Hampshire",
    2: "Connecticut, Massachusetts, Rhode Island, Vermont",
    3: "New York",
    4: "New Jersey",
    5: "Washington D.C., Delaware, Maryland",
    6: "Pennsylvania, West Virginia",
    7: "Virginia",
    8: "North Carolina",
    9: "South Carolina",
    10: "Georgia",
    11: "Florida",
    12: "Alabama, Tennessee",
    13: "Michigan",
    14: "Ohio",
    15: "Indiana, Kentucky",
    16: "Wisconsin",
    17: "Illinois",
    18: "Missouri",
    19: "Arkansas",
    20: "Mississippi",
    21: "Louisiana",
    22: "Texas",
    23: "Oklahoma",
    24: "Kansas",
    25: "Iowa, Minnesota, Montana, North Dakota, Nebraska, South Dakota, Wyoming",
    26: "New Mexico",
    27: "Colorado",
    28: "Arizona",
    29: "Nevada",
    30: "Oregon, Washington",
    31: "Idaho, Utah",
    32: "California",
    33: "Hawaii",
    34: "Alaska",
}
REGIONS = {
    state: region for region, states in _STATES_BY_REGION.items() for state in states.split(", ")
}
# The 2008 and 2009 files list a few people in the capital under this second name.
_ALIASES = {"District Of Columbia": "Washington D.C."}
_REMEDY = "Run `partd-book fetch` to restore the file as CMS published it."


def regional_eligibles(path: Path) -> pd.Series:
    """Add up one county file by region, leaving out territories and people with no state."""
    names = {"state": "State Name", "count": "Eligibles"}
    try:
        counties = frames.select_columns(read_table(path), names)
        states = counties["state"].replace(_ALIASES)
        if absent := sorted(set(REGIONS) - set(states)):
            raise InputError(f"It has no rows for {checks.listing(absent)}.")
        counts, problems = frames.to_numbers(counties["count"], "Eligibles", counties[["state"]])
        problems += frames.out_of_range(counts, "Eligibles", counties[["state"]], 0, inf, True)
        checks.refuse(problems)
    except InputError as error:
        raise InputError(f"{path} cannot be used. {error} {_REMEDY}") from None
    return pd.Series(counts).groupby(states.map(REGIONS)).sum()
