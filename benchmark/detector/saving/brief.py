def brief(error: Exception) -> str:
    """An error from a method's own code, short enough for a message."""
    return f"{type(error).__name__}: {' '.join(str(error).split()):.300}"
