"""Lists of names, as users type them."""

from collections.abc import Iterable


def split_names(words: str | Iterable[str]) -> list[str]:
    """Return a flat list of names that were given one by one, or joined by commas."""
    return [name.strip() for word in ([words] if isinstance(words, str) else words) for name in word.split(",")]
