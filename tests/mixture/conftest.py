"""Small panels, and the model written out again in plain NumPy."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, log_softmax, logsumexp, softmax

from helpers import market, mixture
from helpers.mixture.likelihood import prepare
from helpers.mixture.panel import column_names, read_panel
from helpers.mixture.specification import unpack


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
    return prepare(specification, panel, draws, "sobol", 0, offset), values


def plain_joint(table, model, normals, offset=None, mistakes=None):
    """log(share × likelihood) by person and type, for a sorted table: equations (10) and (12)."""
    params, count, joint = model.params, len(model.types), []
    for z, (_, rows) in zip(normals, table.groupby("person"), strict=True):
        traits = rows.groupby("period").first().mean(numeric_only=True)
        if model.ordered:
            index = sum(params[f"gate.{name}"] * traits[name] for name in model.gate)
            cuts = np.array([params[f"cut.{s}"] for s in range(1, count)])
            shares = np.diff([0, *expit(cuts - index), 1])
        else:
            own = {"constant": 1} | {name: traits[name] for name in model.gate}
            indices = [
                sum(params.get(f"gate.type{s}.{name}", 0) * x for name, x in own.items())
                for s in range(1, count + 1)
            ]
            shares = softmax(indices)
        for s, kind in enumerate(model.types, 1):
            prefix = f"type{s}." * (count > 1)
            utility = np.zeros((len(rows), z.shape[1])) + (rows[[offset]].values if offset else 0)
            for place, term in enumerate([*kind.fixed, *kind.random, *kind.mean_zero]):
                columns = [term] if isinstance(term, str) else list(term)
                name, dimension = "+".join(columns), place - len(kind.fixed)
                beta = params.get(prefix + name, 0)
                if dimension >= 0:
                    beta = beta + params[f"{prefix}sd.{name}"] * z[dimension].astype(float)
                utility += rows[columns].to_numpy(float).sum(axis=1)[:, None] * beta
            if kind.mistake is not None:
                size = sum(
                    params[f"{prefix}mistake.{name}"] * traits[name] for name in kind.mistake
                )
                utility += np.exp(params[f"{prefix}mistake.constant"] + size) * mistakes[rows.index]
            logs = sum(
                log_softmax(utility[at], axis=0)[rows["chosen"].to_numpy()[at].argmax()]
                for at in rows.groupby("period").indices.values()
            )
            joint.append(np.log(shares[s - 1]) + logsumexp(logs) - np.log(len(logs)))
    return np.reshape(joint, (-1, count))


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
