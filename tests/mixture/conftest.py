"""Small panels, and the model written out again in plain NumPy."""

import os
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, log_softmax, logsumexp, softmax

from helpers import market, mixture, read_table
from helpers.mixture.inputs import column_names, read_panel
from helpers.mixture.kernels import mistake_draw
from helpers.mixture.likelihood import build_likelihood
from helpers.mixture.model import unpack


def offers(people=60, periods=4, options=6, seed=0, ragged=True):
    """Attributes a, b and c, and a person's age and illness. Ragged panels lose rows."""
    rng = np.random.default_rng(seed)
    person, period, option = np.indices((people, periods, options)).reshape(3, -1)
    table = pd.DataFrame(rng.normal(size=(len(person), 3)), columns=["a", "b", "c"]).assign(
        person=person,
        period=period,
        option=option,
        age=rng.normal(75, 6, people)[person] + period,
        ill=(rng.random(people) < 0.3)[person].astype(int),
    )
    kept = (rng.random(len(table)) < 0.75) & (
        period <= rng.integers(1, periods + 2, people)[person]
    )
    return table[kept | (not ragged)].reset_index(drop=True)


def likelihood_of(table, model, draws, offset=None):
    specification, values = unpack(model)
    panel = read_panel(table, column_names({}))
    return build_likelihood(specification, panel, draws, "sobol", 0, offset), values


def traits_of(rows):
    """One person's characteristics, averaged over her periods."""
    return rows.groupby("period").first().mean(numeric_only=True)


def plain_shares(model, traits):
    """One person's prior chance of each type: equation (10), or a multinomial logit."""
    params = model.params
    if model.ordered:
        index = sum(params[f"gate.{name}"] * traits[name] for name in model.gate)
        cuts = np.array([params[f"cut.{s}"] for s in range(1, len(model.types))])
        return np.diff([0, *expit(cuts - index), 1])
    regressors = {"constant": 1} | {name: traits[name] for name in model.gate}
    indices = []
    for s in range(1, len(model.types) + 1):
        parts = [params.get(f"gate.type{s}.{name}", 0) * x for name, x in regressors.items()]
        indices.append(sum(parts))
    return softmax(indices)


def plain_log_chances(rows, model, s, z, offset=None, mistakes=None):
    """One person's log logit chances as [row, draw], if she is of type s with ``z[term, draw]``."""
    params = model.params
    kind = model.types[s]
    prefix = f"type{s + 1}." if len(model.types) > 1 else ""

    utility = np.zeros((len(rows), z.shape[1]))
    if offset is not None:
        utility += rows[[offset]].to_numpy()
    random = [*kind.random, *kind.positive, *kind.negative, *kind.mean_zero]
    normals = z[: len(random)].astype(float)
    if kind.correlated:
        correlations = np.eye(len(kind.correlated))
        for (k, a), (m, b) in combinations(enumerate(kind.correlated), 2):
            correlations[m, k] = params[f"{prefix}corr.{a}.{b}"]
        places = [random.index(name) for name in kind.correlated]
        normals[places] = np.linalg.cholesky(correlations) @ normals[places]
    for term in [*kind.fixed, *random]:
        columns = [term] if isinstance(term, str) else list(term)
        name = "+".join(columns)
        theta = params.get(prefix + name, 0)
        if term in random:
            theta = theta + params[f"{prefix}sd.{name}"] * normals[random.index(term)]
        if term in kind.positive:
            theta = np.exp(theta)
        if term in kind.negative:
            theta = -np.exp(theta)
        utility += rows[columns].to_numpy(float).sum(axis=1)[:, None] * theta
    if kind.mistake is not None:
        traits = traits_of(rows)
        index = sum(params[f"{prefix}mistake.{name}"] * traits[name] for name in kind.mistake)
        utility += np.exp(params[f"{prefix}mistake.constant"] + index) * mistakes[rows.index]

    log_chances = np.empty_like(utility)
    for menu in rows.groupby("period").indices.values():
        log_chances[menu] = log_softmax(utility[menu], axis=0)
    return log_chances


def plain_joint(table, model, normals, offset=None, mistakes=None):
    """log(share × likelihood) as [person, type], for a sorted table: equation (12)."""
    joint = np.empty((len(normals), len(model.types)))
    for i, (z, (_, rows)) in enumerate(zip(normals, table.groupby("person"), strict=True)):
        is_chosen = rows["chosen"].to_numpy() == 1
        for s, share in enumerate(plain_shares(model, traits_of(rows))):
            log_chances = plain_log_chances(rows, model, s, z, offset, mistakes)
            by_draw = log_chances[is_chosen].sum(axis=0)
            joint[i, s] = np.log(share) + logsumexp(by_draw) - np.log(len(by_draw))
    return joint


def mistakes_of(likelihood):
    """The standard normals behind the mistakes, as [row, draw]."""
    data = likelihood.data
    draws = likelihood.draws.count
    omega = np.empty((data.row_starts[-1], draws))
    for row, draw in np.ndindex(omega.shape):
        omega[row, draw] = mistake_draw(data.mistake_key, row, draw, draws)
    return omega


@pytest.fixture(scope="session")
def enrollees():
    return mixture.simulate(market.enrollees(300), mixture.paper_model())


@pytest.fixture(scope="session")
def electricity():
    file = Path(os.environ.get("PARTD_BOOK_DATA", ""), "electricity", "electricity_long.csv")
    if not file.is_file():
        pytest.skip("needs xlogit's electricity/electricity_long.csv under PARTD_BOOK_DATA")
    names = {"id": "person", "chid": "period", "alt": "option", "choice": "chosen"}
    return pd.read_csv(file).rename(columns=names)


@pytest.fixture(scope="session")
def swissmetro():
    """The commuters and business travellers of Biogeme's examples, with its units."""
    file = Path(os.environ.get("PARTD_BOOK_DATA", ""), "swissmetro", "swissmetro.dat")
    if not file.is_file():
        pytest.skip("needs Biogeme's swissmetro/swissmetro.dat under PARTD_BOOK_DATA")
    wide = read_table(file).query("PURPOSE in [1, 3] and CHOICE != 0")
    modes = {1: "TRAIN", 2: "SM", 3: "CAR"}
    stems = {"time": "TT", "cost": "CO", "open": "AV"}
    long = mixture.long_format(wide, modes, stems, choice="CHOICE", person="ID")
    # Holders of a season ticket ride the trains for nothing.
    pays = (long["GA"] == 0) | (long["option"] == "CAR")
    return long.assign(time=long["time"] / 100, cost=long["cost"] * pays / 100)
