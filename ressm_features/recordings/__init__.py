"""Recordings: reading, preparing and holding segmented EEG."""
