"""Where Monte Carlo looks at a requirement, so that stopping there leaves its intervals valid.

The 5% that an interval may miss is spent among the looks. All their intervals then hold at once
19 times in 20, and so does that of whichever look is the last.
"""

from typing import NamedTuple

from .estimate import ERROR, binomial_interval

#: Fewer points would say too little of the outputs' statistics.
FIRST_LOOK = 128
#: What the early looks share. The rest widens the interval of the whole sample by only 5%.
_EARLY_ERROR = 0.01


class Look(NamedTuple):
    size: int
    #: The chance that an interval made here may miss.
    error: float = ERROR

    def decides(self, require: float, inside: int, undecided: int) -> bool:
        """Whether the interval is clear of `require`, whichever way failed runs are taken."""
        low = binomial_interval(inside, self.size, self.error)[0]
        high = binomial_interval(inside + undecided, self.size, self.error)[1]
        return low > require or high <= require


def looks(size: int, pilot: int, rows: int) -> list[Look]:
    """One at each doubling, and the whole sample. Past the pilot they fall between chunks."""
    doublings = (FIRST_LOOK << power for power in range((size // FIRST_LOOK).bit_length() - 1))
    early = sorted({each if each <= pilot else each // rows * rows for each in doublings})
    if not early:
        return [Look(size)]
    share = _EARLY_ERROR / len(early)
    return [*(Look(each, share) for each in early), Look(size, ERROR - _EARLY_ERROR)]
