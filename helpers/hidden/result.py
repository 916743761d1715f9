"""What the hidden-state estimator returns."""

import itertools
import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from helpers.display.results import bootstrap_table, result_html, result_text
from helpers.errors import EstimationWarning
from helpers.hidden.laws import Laws
from helpers.hidden.likelihood import evaluate
from helpers.hidden.panel import Histories, Panel


@dataclass(frozen=True, repr=False, eq=False)
class Estimate:
    """Estimated laws. Their axes follow `choices` and `states`; hidden states count from zero.

    Attributes
    ----------
    converged
        False if eigenvalues were complex or repeated, or if the likelihood was still rising.
    problems
        The text of each warning that the estimator gave.
    diagnostics
        A row for each transition (m, m') of the eigendecomposition; docs/hidden.md explains the
        columns. Under ``"ml"`` it describes the start, and is empty if that was not spectral.
    clipped
        How many entries of each law the eigendecomposition put outside [0, 1].
    starts
        Under ``"ml"``: the ``log_likelihood``, ``steps`` and ``converged`` of each start.
    draws
        The laws from each bootstrap sample in which they could be computed.
    bootstrap
        How many samples were ``drawn``, were ``singular`` and so have no laws, or have laws that
        are ``unconverged``. The last are kept.
    """

    laws: Laws
    method: str
    converged: bool
    problems: tuple[str, ...]
    diagnostics: pd.DataFrame
    clipped: pd.Series
    starts: pd.DataFrame
    draws: tuple[Laws, ...]
    bootstrap: pd.Series
    _panel: Panel

    @property
    def ccp(self) -> np.ndarray:
        """``ccp[m, x, y]``."""
        return self.laws.ccp

    @property
    def state_law(self) -> np.ndarray:
        """``state_law[m, y, x, m_next]``."""
        return self.laws.state_law

    @property
    def hidden_law(self) -> np.ndarray:
        """``hidden_law[m, m_next, x, x_next]``."""
        return self.laws.hidden_law

    @property
    def choices(self) -> pd.Index:
        return self._panel.choices

    @property
    def states(self) -> pd.Index:
        return self._panel.states

    @property
    def params(self) -> pd.Series:
        """Every probability of the three laws, under a name such as ``P(y=1 | m=0, x=1)``."""
        return pd.Series(_entries(self.laws), self._names(), name="estimate")

    @property
    def std_errors(self) -> pd.Series:
        """The spread of `params` over the bootstrap; NaN without one."""
        return self.summary()["std_error"]

    @cached_property
    def log_likelihood(self) -> float:
        """Of all spells; minus infinity if a clipped probability rules one of them out."""
        weights = self._panel.history_weights(self._panel.weights)
        return evaluate(self.laws, self._panel.histories[0], weights)[0]

    @property
    def posterior(self) -> pd.DataFrame:
        """The chance of each hidden state (column) given the whole spell, in the input's rows."""
        panel = self._panel
        spells = Histories(
            panel.choice, panel.state, np.append(panel.spell_starts, len(panel.order))
        )
        _, ordered = evaluate(self.laws, spells, np.ones(len(panel.spell_starts)))
        if ruled_out := np.isnan(ordered[:, 0]).sum():
            message = (
                f"The laws rule out {ruled_out} rows, whose posterior is NaN. Use method='ml'."
            )
            warnings.warn(message, EstimationWarning, stacklevel=2)
        posterior = np.empty_like(ordered)
        posterior[panel.order] = ordered
        index = pd.MultiIndex.from_frame(panel.keys)
        return pd.DataFrame(posterior, index, pd.RangeIndex(ordered.shape[1], name="hidden"))

    def summary(self) -> pd.DataFrame:
        """`params`, with bootstrap standard errors and 95% percentile intervals."""
        return bootstrap_table(self.params, [_entries(draw) for draw in self.draws])

    def _names(self) -> list[str]:
        m, x, y = self.states, range(self.ccp.shape[1]), self.choices
        product = itertools.product
        return [
            *(f"P(y={c} | m={a}, x={b})" for a, b, c in product(m, x, y)),
            *(f"P(m'={d} | m={a}, y={b}, x={c})" for a, b, c, d in product(m, y, x, m)),
            *(f"P(x'={d} | m={a}, m'={b}, x={c})" for a, b, c, d in product(m, m, x, x)),
        ]

    def _facts(self) -> dict[str, str]:
        drawn, singular, unconverged = self.bootstrap
        facts = {
            "Method": "eigendecomposition" if self.method == "spectral" else "maximum likelihood",
            "Sample": f"{len(self._panel.weights):,} people, "
            f"{len(self._panel.runs[0]):,} runs of three periods",
            "Standard errors": f"{drawn} bootstrap samples of people; {singular} singular, "
            f"{unconverged} not converged"
            if drawn
            else "none; ask for them with bootstrap=200",
        }
        if self.method == "ml":
            facts["Log-likelihood"] = f"{self.log_likelihood:,.3f}"
        return facts

    __repr__ = result_text
    _repr_html_ = result_html


def _entries(laws: Laws) -> np.ndarray:
    return np.concatenate([laws.ccp.ravel(), laws.state_law.ravel(), laws.hidden_law.ravel()])
