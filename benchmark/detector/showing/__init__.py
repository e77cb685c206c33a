"""What a run found, for people: a summary, a table of events, a plot and a page."""
