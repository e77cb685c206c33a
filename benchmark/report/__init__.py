"""Everything that a sweep's folder shows, written from its stored results."""
