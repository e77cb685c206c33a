"""Pages that work offline. `page` is the sweep's report, and `shell` what any page is made of."""
