"""Writing files and users' text so that neither can do harm."""
