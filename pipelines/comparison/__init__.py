"""Cross-validated comparison of feature sets, for prediction and for treatment choice."""
