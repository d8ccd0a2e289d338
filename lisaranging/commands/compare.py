"""The public ``compare``. It stands apart from ``reexports.py``, whose names must not wait for validation's imports."""

from validation import compare

__all__ = ["compare"]
