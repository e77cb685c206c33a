"""From normal data, or a sweep's job, to a fitted detector."""
