"""The numbers in Xu, Gan and Huang's paper, and the settings that it runs its methods with.

They are for N = 50 and 5 dBm unless keyed otherwise.
"""

from typing import Any, NamedTuple

# What a job must record to stand for a point of the paper.
Facts = dict[str, Any]

# From its table; its text swaps the values for N = 40 and 60.
BEST_C = {
    1: {20: 1, 40: 1, 60: 1, 80: 1, 100: 1},
    2: {20: 54, 40: 44, 60: 36, 80: 31, 100: 29},
}
# At b = 2: f_cons, the soft WSR_c and lambda.
CALIBRATION = {
    20: (1.591, 3.853, 0.24),
    40: (1.528, 4.890, 0.32),
    60: (1.294, 5.702, 0.44),
    80: (1.286, 6.236, 0.48),
    100: (1.273, 6.703, 0.53),
}
SIZES = (20, 40, 60, 80, 100)
PENALTY = {50: 0.38} | {elements: penalty for elements, (*_, penalty) in CALIBRATION.items()}
IDQNN_WSR = {40: 4.776, 60: 5.453}
# By b.
GAIN_OVER_BCD_DB = {1: 1.2, 2: 1.0}
GAIN_OVER_BCD_RATE = {1: 0.28, 2: 0.24}
# At b = 2.
GAP_TO_CONTINUOUS_DB = {"idqnn": 1.0, "bcd": 2.0}
IMPERFECT_ETA = 0.6
# What that error costs. BCD's loss in dB is at b = 1, by dBm, and in bit/s/Hz by b and N.
IMPERFECT_LOSS_DB = 3.0
BCD_LOSS_DB = {6: 5.0, 10: 8.0}
BCD_LOSS_RATE = {(1, 60): 0.7, (1, 100): 1.0, (2, 60): 0.8, (2, 100): 1.3}
# The networks': at b = 1 a mean over N, and at b = 2 by N.
DQNN_MEAN_LOSS_RATE = 0.5
IDQNN_LOSS_RATE = {60: 0.5, 100: 1.0}
CONVERGENCE_EPOCHS = 100


class Networks(NamedTuple):
    """The methods that take the places of the paper's two networks."""

    dqnn: str
    idqnn: str

    def advised(self, bits: int, **changes: Any) -> Facts:
        """The paper finds its two networks equal, and advises this one."""
        facts = as_in_paper(self.dqnn if bits == 1 else self.idqnn, bits, **changes)
        return facts | {"c": 1} if "c" in facts else facts


ORIGINALS, PRESETS = Networks("dqnn", "idqnn"), Networks("dqnn_plus", "idqnn_plus")


def as_in_paper(method: str, bits: int | None, **changes: Any) -> Facts:
    """The jobs of a method as the paper runs it: DQNN's c searched, I-DQNN's lambda calibrated.

    A preset brings its own c and lambda.
    """
    facts = {"method": method, "bits": bits, "elements": 50, "power_dbm": 5, "eta": 0}
    if method == "dqnn":
        facts |= {"c": None}
    if method == "idqnn":
        facts |= {"c": 1, "lambda": None}
    return facts | changes
