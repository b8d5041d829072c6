"""EEG features from a Bayesian random effects state-space model (RESSM)."""

from .band_power import BandPower
from .recordings.provenance import preparation_report
from .recordings.reading import read_cohort, read_recording
from .recordings.recording import Recording
from .recordings.settings import Preparation

__version__ = "0.1.0"

__all__ = [
    "BandPower",
    "Preparation",
    "Recording",
    "preparation_report",
    "read_cohort",
    "read_recording",
]
