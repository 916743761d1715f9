"""What the hidden-state estimator returns.

As in `laws.py`, y is a choice, m an observed state and x a hidden state.
"""

import warnings
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from helpers.display.results import bootstrap_table, result_html, result_text
from helpers.errors import EstimationWarning
from helpers.hidden import likelihood
from helpers.hidden.bootstrap import covariance, often_on_boundary
from helpers.hidden.laws import Laws, parameter_names, parameter_vector
from helpers.hidden.panel import MISSED, Panel
from helpers.hidden.selection import information_criteria


@dataclass(frozen=True, repr=False, eq=False)
class Estimate:
    """Estimated laws. Their axes follow `choices` and `states`; hidden states count from zero.

    Printing shows no z or p values. Every parameter is a probability, so zero is on its boundary,
    where the usual test does not hold.

    Attributes
    ----------
    laws
        The three laws, and the distribution of the states in a spell's first period.
    method
        ``"spectral"`` or ``"ml"``.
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
        An older name for `bootstrap_laws`.
    bootstrap
        How many samples were ``drawn``, were ``singular`` and so have no laws, or have laws that
        are ``unconverged``. The last are kept.
    selection
        Under ``"ml"``: a row for this number of hidden states and for one fewer, with the
        ``log_likelihood``, the number of ``parameters``, ``aic`` and ``bic``. ``p_value`` is for
        the hypothesis that one fewer would do.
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
    selection: pd.DataFrame = field(default_factory=pd.DataFrame)
    # Whether the bootstrap simulated its samples from the laws.
    _is_parametric: bool = False

    @property
    def ccp(self) -> np.ndarray:
        """``ccp[m, x, y]``: the conditional choice probabilities, P(y | m, x)."""
        return self.laws.ccp

    @property
    def state_law(self) -> np.ndarray:
        """``state_law[m, y, x, m_next]``: P(m' | m, y, x)."""
        return self.laws.state_law

    @property
    def hidden_law(self) -> np.ndarray:
        """``hidden_law[m, m_next, x, x_next]``: P(x' | m, m', x)."""
        return self.laws.hidden_law

    @property
    def choices(self) -> pd.Index:
        """The labels of the choices, in their order along each y axis."""
        return self._panel.choices

    @property
    def states(self) -> pd.Index:
        """The labels of the observed states, in their order along each m axis."""
        return self._panel.states

    @property
    def bootstrap_laws(self) -> tuple[Laws, ...]:
        """The laws from each bootstrap sample in which they could be computed."""
        return self.draws

    @property
    def params(self) -> pd.Series:
        """Every probability of the three laws, under a name such as ``P(y=1 | m=0, x=1)``."""
        names = parameter_names(self.states, self.ccp.shape[1], self.choices)
        return pd.Series(parameter_vector(self.laws), names, name="estimate")

    @property
    def std_errors(self) -> pd.Series:
        """The standard deviation of `params` over the bootstrap; NaN without one."""
        return self.summary()["std_error"]

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of `params` over the bootstrap; NaN without one.

        It is singular, because each distribution adds to one.
        """
        draws = pd.DataFrame(self._bootstrap_params(), columns=self.params.index, dtype=float)
        return covariance(draws)

    @cached_property
    def log_likelihood(self) -> float:
        """The log-likelihood; minus infinity if a clipped probability rules out some spell."""
        return likelihood.log_likelihood(self.laws, self._panel)

    @property
    def aic(self) -> float:
        """Akaike's information criterion. Lower is better."""
        return information_criteria(self._panel, self.ccp.shape[1], self.log_likelihood)[0]

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with a row as an observation. Lower is better."""
        return information_criteria(self._panel, self.ccp.shape[1], self.log_likelihood)[1]

    @property
    def posterior(self) -> pd.DataFrame:
        """The probability of each hidden state in each period, given the whole spell.

        It has a column for each hidden state, and the panel's rows in their original order, indexed
        by person and period.
        """
        panel = self._panel
        by_period = likelihood.posterior(self.laws, panel.histories)
        by_sorted_row = by_period[panel.histories.choice != MISSED]
        ruled_out = np.isnan(by_sorted_row[:, 0]).sum()
        if ruled_out:
            message = (
                f"The laws rule out {ruled_out} rows, whose posterior is NaN. Use method='ml'."
            )
            warnings.warn(message, EstimationWarning, stacklevel=2)
        by_user_row = np.empty_like(by_sorted_row)
        by_user_row[panel.user_row] = by_sorted_row
        return pd.DataFrame(
            by_user_row,
            index=pd.MultiIndex.from_frame(panel.keys),
            columns=pd.RangeIndex(self.ccp.shape[1], name="hidden"),
        )

    def summary(self) -> pd.DataFrame:
        """`params`, with bootstrap standard errors and 95% percentile intervals.

        Returns
        -------
        pandas.DataFrame
            A row for each probability: ``estimate``, ``std_error``, ``lower_95`` and ``upper_95``.
            The last three are NaN without a bootstrap.
        """
        return bootstrap_table(self.params, self._bootstrap_params())

    def _bootstrap_params(self) -> list[np.ndarray]:
        return [parameter_vector(laws) for laws in self.bootstrap_laws]

    def _facts(self) -> dict[str, str]:
        """The lines that are printed beneath the summary."""
        panel = self._panel
        counts = panel.weights if panel.weights_are_counts else np.ones(len(panel.weights))
        people = round(counts.sum())
        runs = round(counts[panel.run_person].sum())
        facts = {
            "Method": "eigendecomposition" if self.method == "spectral" else "maximum likelihood",
            "Sample": f"{people:,} people, {runs:,} runs of three periods",
        }
        samples = self.bootstrap
        if samples["drawn"]:
            kind = "simulated from the estimate" if self._is_parametric else "of people"
            facts["Standard errors"] = (
                f"{samples['drawn']} bootstrap samples {kind}; {samples['singular']} singular, "
                f"{samples['unconverged']} not converged"
            )
        else:
            facts["Standard errors"] = "none; ask for them with bootstrap=200"
        unreliable = often_on_boundary(self.bootstrap_laws, self._panel)
        if unreliable:
            facts["Unreliable errors (often 0 or 1 in the bootstrap)"] = "; ".join(unreliable)
        if self.method == "ml":
            facts["Log-likelihood"] = f"{self.log_likelihood:,.3f}"
            if not np.isnan(self.aic):
                facts["Log-likelihood"] += f"; AIC {self.aic:,.1f}, BIC {self.bic:,.1f}"
        if len(self.selection) > 1:
            p_value = self.selection["p_value"].iloc[-1]
            facts["Test of one hidden state fewer"] = (
                "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"
            )
        return facts

    __repr__ = result_text
    _repr_html_ = result_html
