"""Results as files: CSV tables and self-contained HTML pages."""
