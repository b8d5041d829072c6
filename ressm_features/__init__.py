"""EEG features from a Bayesian random effects state-space model (RESSM)."""

from .recordings.recording import Recording

__version__ = "0.1.0"

__all__ = ["Recording"]
