"""The exception and the warnings that ssfactor raises on purpose."""


class InputError(ValueError):
    """Data or settings that cannot be used. The message names the cause."""


class DataWarning(UserWarning):
    """The data were usable, but something about them may change the answer."""


class ConvergenceWarning(UserWarning):
    """An estimate stopped short of its optimum."""


class PrecisionWarning(UserWarning):
    """Double-precision input is being computed in single precision."""
