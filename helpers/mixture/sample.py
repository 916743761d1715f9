"""How the people in a table were sampled: their weights, and the clusters that they belong to."""

from dataclasses import dataclass

import numpy as np

# With fewer clusters than this, the sandwich formula tends to give errors that are too small.
_FEWEST_CLUSTERS = 30


@dataclass(frozen=True, eq=False)
class Sample:
    """The weights and clusters of a sample. `inputs.read_sample` makes one.

    Attributes
    ----------
    weight_column, cluster_column
        The user's columns, or None.
    weights
        Each person's weight, which is 1 if there is no such column.
    weights_are_counts
        Whether a weight of w means that w people were observed. Otherwise one person was observed,
        and she stands for w in the population.
    cluster_of_person
        Each person's cluster, numbered 0, 1, 2 and so on; or None if each person is a cluster.
    """

    weight_column: str | None
    cluster_column: str | None
    weights: np.ndarray
    weights_are_counts: bool
    cluster_of_person: np.ndarray | None

    @property
    def mean_weight(self) -> float:
        return float(self.weights.mean())

    @property
    def people_observed(self) -> np.ndarray:
        """Each person's count, if weights are counts. Otherwise 1, or 0 for a zero weight."""
        return self.weights if self.weights_are_counts else np.sign(self.weights)

    @property
    def mean_count(self) -> float:
        """The people observed for each person in the table.

        A likelihood whose weights have a mean of one holds this many times too little information.
        """
        return float(self.people_observed.mean())

    @property
    def cluster_count(self) -> int:
        if self.cluster_of_person is None:
            return round(self.people_observed.sum())
        return len(np.unique(self.cluster_of_person[self.weights > 0]))

    @property
    def has_sampling_weights(self) -> bool:
        return self.weight_column is not None and not self.weights_are_counts

    @property
    def needs_sandwich(self) -> bool:
        """Whether standard errors from the Hessian alone would be wrong."""
        return self.has_sampling_weights or self.cluster_column is not None

    def describe_standard_errors(self) -> str:
        """Where the default standard errors come from, to print beneath an estimate."""
        if self.cluster_column is not None:
            return f"clustered by {self.cluster_column}, {self.cluster_count:,} clusters"
        if self.has_sampling_weights:
            return "clustered by person, as sampling weights require"
        return "from the Hessian; summary(clustered=True) clusters by person"

    def doubts(self) -> list[str]:
        """A warning if there are too few clusters."""
        if self.cluster_column is None or self.cluster_count >= _FEWEST_CLUSTERS:
            return []
        return [
            f"Column {self.cluster_column!r} has only {self.cluster_count} clusters, so the "
            "standard errors are noisy and tend to be too small. Cluster by a finer column if you "
            "can."
        ]
