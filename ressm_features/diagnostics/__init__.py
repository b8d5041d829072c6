"""Whether a fit can be trusted: its chains, and how well it describes each subject."""
