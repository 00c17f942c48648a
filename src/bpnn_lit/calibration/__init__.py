"""How far to trust a model: split-conformal intervals, and a check that a graph is of a familiar kind."""

from bpnn_lit.calibration.intervals import Calibration, calibrate

__all__ = ["Calibration", "calibrate"]
