"""Analyses built on EEG features, and the ``ressm`` command."""
