"""Build the real plan panel from the public files. docs/data.md explains each step."""

import struct
from pathlib import Path

import pandas as pd

from helpers.errors import InputError
from helpers.market import files
from helpers.market.eligibles import regional_eligibles

# CPI-U, annual averages.
_PRICE_LEVEL = {2006: 201.6, 2007: 207.342, 2008: 215.303, 2009: 214.537, 2010: 218.056}
# Miller and Yeo's Table 10, for the two years that have no county file.
_NATIONAL_ENROLMENT_RATE = {2006: 0.369, 2007: 0.374}
_RENAMED = {
    "PDPregion": "market",
    "year": "year",
    "uniqueID": "plan",
    "contractId": "contract",
    "orgParentCode": "insurer",
    "enrollment": "enrollment",
    "premium": "premium",
    "deductible": "deductible",
    "benefit": "enhanced",
    "LIS": "lis",
}
_COLUMNS = [
    *("market", "year", "plan", "contract", "insurer", "enrollment", "eligibles", "share"),
    *("premium", "deductible", "enhanced", "lis", "successor"),
]


def load(folder: str | Path | None = None) -> pd.DataFrame:
    """Stand-alone Part D plans in the 34 regions, 2006–2010, one row for each plan and year.

    Parameters
    ----------
    folder
        Where ``partd-book fetch`` put the files. By default ``PARTD_BOOK_DATA``, or else the
        user's cache folder.

    Returns
    -------
    DataFrame
        ``market``, ``year``, ``plan``, ``contract``, ``insurer`` (the parent firm),
        ``enrollment``, ``eligibles``, ``share``, ``premium`` and ``deductible`` (2006 dollars a
        month), ``enhanced`` and ``lis`` (0 or 1), and ``successor``: next year's plan that
        inherits the enrollees, missing after an exit and in the last year.
    """
    root = files.data_folder(folder)
    if missing := files.missing_files(root):
        raise InputError(
            f"{root} lacks {', '.join(missing)}. Run `partd-book fetch`, or name the folder "
            f"that holds the files as an argument or in {files.DATA_VARIABLE}."
        )
    plans = _read_plans(root / files.PLANS.path)
    eligibles = _eligibles(root, plans.groupby("year")["enrollment"].sum())
    plans = plans.join(eligibles, on=["year", "market"])
    plans["share"] = plans["enrollment"] / plans["eligibles"]
    plans["successor"] = _successors(plans)
    return plans[_COLUMNS]


def _read_plans(path: Path) -> pd.DataFrame:
    try:
        raw = pd.read_stata(path, columns=list(_RENAMED))
    except (ValueError, struct.error) as error:
        raise InputError(
            f"{path} is not Ericson's plan file ({error}). Run `partd-book fetch` to restore it."
        ) from None
    # CMS suppresses enrolment below 10, and a plan without a share cannot be inverted.
    plans = raw.rename(columns=_RENAMED).dropna(subset="enrollment")
    plans = plans.astype({"market": int, "year": int, "enrollment": int, "lis": int})
    to_2006_dollars = _PRICE_LEVEL[2006] / plans["year"].map(_PRICE_LEVEL)
    plans["premium"] = plans["premium"] * to_2006_dollars
    plans["deductible"] = plans["deductible"] * to_2006_dollars / 12
    plans["enhanced"] = (plans["enhanced"] == "E").astype(int)
    return plans.sort_values(["market", "year", "plan"], ignore_index=True)


def _eligibles(root: Path, national_enrolment: pd.Series) -> pd.Series:
    counts = {year: regional_eligibles(root / file.path) for year, file in files.COUNTIES.items()}
    regional_weights = counts[2008] / counts[2008].sum()
    for year, rate in _NATIONAL_ENROLMENT_RATE.items():
        counts[year] = regional_weights * national_enrolment[year] / rate
    return pd.concat(counts, names=["year", "market"]).rename("eligibles")


def _successors(plans: pd.DataFrame) -> pd.Series:
    """A plan succeeds itself; a vanished one, the fastest grower of its contract, else its firm."""
    keys = ["market", "year", "plan"]
    next_year = plans.assign(year=plans["year"] - 1)
    share_before = next_year.join(plans.set_index(keys)["share"].rename("before"), on=keys)
    growth = next_year["share"] - share_before["before"].fillna(0)
    heirs = next_year.loc[growth.sort_values(ascending=False, kind="stable").index]
    heirs["successor"] = heirs["plan"]

    def heir_by(kin: str) -> pd.Series:
        family = ["market", "year", kin]
        return plans.join(heirs.groupby(family)["successor"].first(), on=family)["successor"]

    return heir_by("plan").fillna(heir_by("contract")).fillna(heir_by("insurer"))
