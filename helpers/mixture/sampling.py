"""Keep a few options from each menu, which makes estimation faster when menus are long."""

import numpy as np
import pandas as pd

from helpers.mixture.inputs import column_names, read_kept_options, read_panel
from helpers.numerics.draws import stream
from helpers.numerics.jit import kernel
from helpers.tables import checks


def sample_options(
    choices: pd.DataFrame,
    size: int = 10,
    keep: str | None = None,
    seed: int | None = 0,
    **columns: str | None,
) -> pd.DataFrame:
    """Sample options from each choice, with the correction that `estimate` then needs.

    The chosen option is always kept, and so are those flagged in `keep`. The rest are drawn with
    equal chances. With J options of which m are flagged, a given sample is (J - m) / (size - m)
    times likelier if an unflagged option was chosen. The correction subtracts the log of that from
    each flagged option's utility. It is exact for a conditional logit. Once coefficients vary
    across people it is only approximate, and `estimate` warns of that.

    Parameters
    ----------
    choices
        A row for each option available to each person in each period, with one of them ``chosen``.
    size
        The number of options to keep in each choice. A smaller menu is kept whole.
    keep
        A 0/1 column, such as ``"last_plan"``, that flags options which must be kept.
    seed
        The seed for the sample.
    **columns
        Other names for the columns ``person``, ``period``, ``option`` and ``chosen``.
        ``available`` names a column that is 0 for an option that could not be chosen.

    Returns
    -------
    DataFrame
        The sampled rows, with the correction in ``offset``. Pass ``offset="offset"`` to `estimate`.

    Examples
    --------
    >>> import pandas as pd
    >>> from helpers import mixture
    >>> menu = pd.DataFrame({"person": 1, "period": 1, "option": ["a", "b", "c", "d"]})
    >>> menu = menu.assign(last_plan=[1, 0, 0, 0], chosen=[0, 0, 1, 0])
    >>> mixture.sample_options(menu, size=2, keep="last_plan")[["option", "offset"]].round(3)
      option  offset
    0      a  -1.099
    2      c   0.000

    References
    ----------
    Keane, Ketcham, Kuminoff and Neal (2019), section 4.4, sample options in this way, after
    McFadden (1978), but state no correction for keeping last year's plan.
    """
    checks.check_count("size", size, 2)
    panel = read_panel(choices, column_names(columns), labels=checks.as_names(keep))
    is_flagged = read_kept_options(panel, keep, size)

    in_sample = is_flagged.copy()
    in_sample[panel.chosen] = True
    uniforms = stream(seed, "options").random(len(in_sample))
    _complete_samples(in_sample, panel.row_starts, size, uniforms)

    menu_sizes = np.diff(panel.row_starts)
    flagged_counts = panel.count_in_menus(is_flagged)
    is_cut = menu_sizes > size
    share_of_unflagged = (size - flagged_counts[is_cut]) / (menu_sizes - flagged_counts)[is_cut]
    correction = np.zeros(len(menu_sizes))
    correction[is_cut] = np.log(share_of_unflagged)
    offset = np.where(is_flagged, panel.to_rows(correction), 0.0)

    kept = panel.unsorted(in_sample)
    return choices[kept].assign(offset=panel.unsorted(offset)[kept])


@kernel
def _complete_samples(
    in_sample: np.ndarray, row_starts: np.ndarray, size: int, uniforms: np.ndarray
) -> None:
    """Flag more rows in `in_sample`, until each choice has `size` of them or has no more.

    This is selection sampling. Taking each candidate in turn with the chance (places left) /
    (candidates left) makes every sample of the right size equally likely.
    """
    for t in range(len(row_starts) - 1):
        already_in = in_sample[row_starts[t] : row_starts[t + 1]].sum()
        places_left = size - already_in
        candidates_left = row_starts[t + 1] - row_starts[t] - already_in
        for row in range(row_starts[t], row_starts[t + 1]):
            if in_sample[row]:
                continue
            if uniforms[row] * candidates_left < places_left:
                in_sample[row] = True
                places_left -= 1
            candidates_left -= 1
