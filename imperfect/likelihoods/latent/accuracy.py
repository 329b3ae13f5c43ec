"""How finely the integrals of a hidden-state likelihood are taken."""

from typing import NamedTuple


class Accuracy(NamedTuple):
    """Numbers of nodes, and an error allowed.

    Attributes:
        ages: For an unknown start without PM, which is tabulated on `cells` cells.
        pm_ages: For an unknown start under PM, which takes `steps` steps for each failure.
        levels: Levels of the intensity at which the start is computed, to interpolate between.
        frailties: For the frailty.
        probabilities: For a beta-distributed p; fewer are used where they are already exact.
        dropped: The error in the log-likelihood that dropping states may cause.
        lowest: The log-frailty below which the start is taken to stay the same.
    """

    ages: int
    cells: int
    pm_ages: int
    steps: int
    levels: int
    frailties: int
    probabilities: int
    dropped: float
    lowest: float


ROUGH = Accuracy(8, 192, 5, 3, 5, 4, 8, 1e-2, -5.0)  # for scanning
NORMAL = Accuracy(24, 640, 12, 10, 9, 16, 24, 5e-10, -8.0)
FINE = Accuracy(48, 2048, 20, 24, 14, 32, 64, 5e-10, -12.0)  # for measuring the error of NORMAL
