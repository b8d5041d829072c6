"""How the EEG differs between groups, along a score, or between conditions."""
