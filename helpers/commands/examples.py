"""The simulated files in ``data/examples``, each saved as a different researcher might save it.

Run it as ``python -m helpers.commands.examples``.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from helpers import attention, benefit, hidden, market, mixture, spending, switching
from helpers.paths import book_root


def write_examples(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for write in (_plans, _visits, _claims, _products, _purchases):
        write(folder)


def _plans(folder: Path) -> None:
    """A report: a title, dollar signs and percents."""
    plans = switching.simulate(market.simulate(16, 4, 16, seed=0), switching_cost=5.0)
    table = plans[["market", "year", "plan", "successor", "contract", "enhanced", "lis"]].assign(
        premium=plans["premium"].map("${:.2f}".format),
        deductible=plans["deductible"].map("${:.2f}".format),
        share=[f"{np.format_float_positional(100 * x, 5, fractional=False)}%" for x in plans.share],
    )
    table = table.rename(columns={"market": "region"}).rename(columns=str.capitalize)
    text = table.to_csv(index=False, lineterminator="\n")
    (folder / "plans.csv").write_text(f"Simulated plans and their shares\n\n{text}", "utf-8")


def _visits(folder: Path) -> None:
    """Stata, with value labels."""
    panel = hidden.simulate(hidden.solve(hidden.monte_carlo_model()).laws, 4000, seed=0)
    table = panel[["person", "period", "choice", "state"]].astype("int16")
    table.set_axis(["id", "wave", "visit", "insured"], axis=1).to_stata(
        folder / "visits.dta",
        write_index=False,
        time_stamp=pd.Timestamp("2026-01-01"),
        data_label="Simulated visits",
        value_labels={name: {0: "no", 1: "yes"} for name in ("visit", "insured")},
    )


def _claims(folder: Path) -> None:
    """Parquet for the claims, and a workbook for the people."""
    contracts = {"basic": benefit.standard(2008), "full": benefit.Contract([], [0.1])}
    people = spending.enrollees(1500, list(contracts), seed=0)
    people["person"] = people["person"].map("{:05d}".format)
    patient = spending.Patient(mu=4.0, sigma=1.0, p=0.6, rates=(0.4, 0.4))
    claims = spending.simulate(people, contracts, patient, seed=0).claims
    claims = claims[["person", "week", "amount"]].round(2)
    claims.to_parquet(folder / "claims.parquet", index=False, compression="zstd")
    people[["person", "plan", "first_week"]].to_excel(
        folder / "enrollees.xlsx", sheet_name="Simulated enrollees", index=False
    )


def _products(folder: Path) -> None:
    """A European spreadsheet's export for the offers, and tabs for the choices."""
    rng = np.random.default_rng(0)
    region, year, option = np.indices((6, 5, 4))
    price = (4 + rng.normal(0, 1.2, (6, 1, 4)) + rng.normal(0, 0.4, region.shape)).round(2)
    columns = {"state": 5 * region + year, "region": region, "year": year, "option": option}
    offers = pd.DataFrame({name: x.ravel() for name, x in (columns | {"price": price}).items()})
    kernel = attention.binned_kernel(offers, "price", bins=5)
    utility = attention.utility_matrix(offers, {"constant": 7.0, "price": -2.0})
    panel = attention.simulate(attention.solve(utility, kernel), 2000, periods=4, seed=0)
    offers.to_csv(folder / "offers.csv", index=False, sep=";", decimal=",", lineterminator="\n")
    panel[["person", "period", "option"]].to_csv(
        folder / "products.tsv", index=False, sep="\t", lineterminator="\n"
    )


def _purchases(folder: Path) -> None:
    """Menus of different sizes, with words for ids and for what was chosen."""
    rng = np.random.default_rng(0)
    person, period, option = np.indices((300, 5, 4)).reshape(3, -1)
    brands = np.array(["ash", "birch", "cedar", "NA"])
    offers = pd.DataFrame({"person": person + 1, "period": period + 1, "option": brands[option]})
    offers["price"] = rng.uniform(1, 4, len(offers)).round(2)
    offers["stars"] = rng.integers(1, 6, len(offers))
    offers = offers[(option < 2) | (rng.random(len(offers)) < 0.7)]
    truth = {"price": -1.0, "stars": 0.5, "sd.stars": 0.5}
    table = mixture.simulate(offers, mixture.Model([mixture.Type("price", "stars")], truth))
    table["chosen"] = np.where(table["chosen"], "yes", "no")
    names = {"person": "household", "period": "trip", "option": "brand"}
    table.drop(columns="type").rename(columns=names).to_csv(
        folder / "purchases.csv", index=False, lineterminator="\n"
    )


if __name__ == "__main__":
    write_examples(book_root() / "data" / "examples")
