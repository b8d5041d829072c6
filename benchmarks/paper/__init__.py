"""The paper's simulation studies, and one on real EEG. Each is a command that can be resumed."""
