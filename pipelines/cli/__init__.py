"""The ``ressm`` command."""
