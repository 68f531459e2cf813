"""The one kind of warning that gpkl gives."""

import warnings


class FragileResultWarning(UserWarning):
    """A result was computed but should not be taken at face value. The message says what to do."""


def caution(message: str) -> None:
    warnings.warn(message, FragileResultWarning, stacklevel=3)
