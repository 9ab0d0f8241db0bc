"""Access to the private attributes of Neo's and MNE's objects, which any release of theirs may drop."""

from importlib.metadata import version
from typing import Any

from reference.errors import BackendError

_TESTED_VERSIONS = {"neo": "0.14.6", "mne": "1.12.1"}


def private(library: str, holder: Any, name: str, *keys: Any) -> Any:
    """Return the attribute `name` of a library's object, or the entry of it that `keys` lead to.

    If that is gone, the error blames the library's version and not the user's file.
    """
    try:
        found = getattr(holder, name)
        for key in keys:
            found = found[key]
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise BackendError(
            f"corticube needs {type(holder).__name__}.{name} to read this recording right, and {library} "
            f"{version(library)} has changed or removed it. Run: pip install {library}=={_TESTED_VERSIONS[library]}"
        ) from error
    return found
