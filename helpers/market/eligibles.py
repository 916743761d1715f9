"""Medicare eligibles by Part D region, from the county files of CMS."""

from pathlib import Path

import pandas as pd

from helpers.errors import InputError
from helpers.tables.checks import listing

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
_COUNT = r"\d+|\d{1,3}(,\d{3})+"
_SUPPRESSED = "*"
_REMEDY = "Run `partd-book fetch` to restore the file as CMS published it."


def regional_eligibles(path: Path) -> pd.Series:
    """Add up one county file by region, leaving out territories and people with no state."""
    try:
        counties = pd.read_csv(path, dtype=str, keep_default_na=False, encoding_errors="replace")
    except ValueError as error:
        raise InputError(f"{path} is not a comma-separated table ({error}). {_REMEDY}") from None
    counties.columns = counties.columns.str.strip().str.lower()
    for name in ("State Name", "Eligibles"):
        if name.lower() not in counties:
            raise InputError(f"{path} has no column {name!r} in its first line. {_REMEDY}")

    states = counties["state name"].str.strip().replace(_ALIASES)
    if absent := sorted(set(REGIONS) - set(states)):
        raise InputError(f"{path} has no rows for {listing(absent)}. {_REMEDY}")
    counts = counties["eligibles"].str.strip()[states.isin(REGIONS)].replace(_SUPPRESSED, "0")
    unreadable = counts[~counts.str.fullmatch(_COUNT)]
    if len(unreadable):
        raise InputError(
            f"{path}, column 'Eligibles', row {unreadable.index[0] + 1}: "
            f"{unreadable.iloc[0]!r} is not a count. {_REMEDY}"
        )
    return counts.str.replace(",", "").astype(float).groupby(states.map(REGIONS)).sum()
