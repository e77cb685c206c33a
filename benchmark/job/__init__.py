"""One job: its description, its training and its scoring."""
