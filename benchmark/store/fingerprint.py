import base64
import hashlib
import json
from typing import Any


def fingerprint(*facts: Any) -> str:
    """A short name for JSON-like facts. Base 32, which a spreadsheet won't take for a number."""
    digest = hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).digest()
    return base64.b32encode(digest[:10]).decode().lower()
