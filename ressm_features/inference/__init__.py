"""What a fitted model says about subjects, groups and their differences, as tidy tables."""
