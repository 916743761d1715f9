"""A person's year of claims, reduced to the four numbers from which all moments are computed.

Observed and simulated years have this same form, so one function computes the moments of both.

One of the four is the set of weeks in which she had a claim. It is a *bit mask*: a 64-bit integer
whose bit w - 1 is set if week w is in the set. So a year takes 8 bytes in place of 52, ``a & b`` is
the weeks that two sets share, and `count_weeks` needs no loop.
"""

from typing import NamedTuple

import numpy as np

from helpers.numerics.jit import inlined_kernel, kernel

_ONE = np.uint64(1)


class Year(NamedTuple):
    """Arrays by person, of totals over the prescriptions that she filled at prices θ.

    Attributes
    ----------
    spending, log_sum, log_squares
        The sums of θ, log θ and (log θ)².
    weeks
        The bit mask of the weeks with a claim.
    """

    spending: np.ndarray
    log_sum: np.ndarray
    log_squares: np.ndarray
    weeks: np.ndarray


class Claims(NamedTuple):
    """Everybody's claims, in order of person and then of week. The likelihood reads these.

    Attributes
    ----------
    first_week, weeks
        By person: the week in which she joins, and the bit mask of her weeks with a claim.
    first_claims
        Person i has the claims from ``first_claims[i]`` up to ``first_claims[i + 1]``.
    amounts
        The price of each claim.
    """

    first_week: np.ndarray
    weeks: np.ndarray
    first_claims: np.ndarray
    amounts: np.ndarray


def week_mask(first: int, last: int) -> np.uint64:
    """The set of weeks from `first` to `last`, with both included."""
    return np.uint64(sum(2 ** (week - 1) for week in range(first, last + 1)))


WINTER = week_mask(1, 8)
AUTUMN = week_mask(36, 48)
DECEMBER = week_mask(49, 52)


@inlined_kernel
def count_weeks(weeks: np.uint64) -> float:
    """The number of weeks in a set. This is ``np.bitwise_count``, which numba lacks."""
    # Count the bits within each group of two, then of four, and then of eight.
    twos = weeks - ((weeks >> np.uint64(1)) & np.uint64(0x5555555555555555))
    alternate_twos = np.uint64(0x3333333333333333)
    fours = (twos & alternate_twos) + ((twos >> np.uint64(2)) & alternate_twos)
    eights = (fours + (fours >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    # The product has the sum of all eight bytes in its top byte.
    total = (eights * np.uint64(0x0101010101010101)) >> np.uint64(56)
    return float(np.int64(total))


@kernel
def sort_claims(
    first_week: np.ndarray, person: np.ndarray, week: np.ndarray, amount: np.ndarray
) -> Claims:
    """Put claims in order, for people numbered from 0. Claims in one week count as one.

    The plain twin is a pandas ``groupby``, in `test_claims_are_summed_as_pandas_sums_them` in
    tests/spending/test_estimate.py. The kernel needs no sort, and no array by [person, week].
    """
    people = len(first_week)
    weeks = np.zeros(people, np.uint64)
    for claim in range(len(person)):
        if amount[claim] > 0:
            weeks[person[claim]] |= _ONE << np.uint64(week[claim] - 1)

    # Give each person a run of slots, with one for each week in which she has a claim.
    first_slot = np.zeros(people + 1, np.int64)
    for i in range(people):
        first_slot[i + 1] = first_slot[i] + int(count_weeks(weeks[i]))

    # A claim of zero may have no slot. It adds nothing to the next one, so the end has a spare.
    weekly_totals = np.zeros(first_slot[-1] + 1)
    for claim in range(len(person)):
        earlier_weeks = (_ONE << np.uint64(week[claim] - 1)) - _ONE
        earlier_slots = int(count_weeks(weeks[person[claim]] & earlier_weeks))
        weekly_totals[first_slot[person[claim]] + earlier_slots] += amount[claim]
    return Claims(first_week, weeks, first_slot, weekly_totals[:-1])


@kernel
def sum_claims(claims: Claims) -> Year:
    """Each person's totals."""
    people = len(claims.weeks)
    spending = np.zeros(people)
    log_sum = np.zeros(people)
    log_squares = np.zeros(people)
    for i in range(people):
        for amount in claims.amounts[claims.first_claims[i] : claims.first_claims[i + 1]]:
            spending[i] += amount
            log_sum[i] += np.log(amount)
            log_squares[i] += np.log(amount) ** 2
    return Year(spending, log_sum, log_squares, claims.weeks)
