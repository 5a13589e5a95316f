"""The exceptions and the warning that pqtail raises."""


class PqtailError(Exception):
    """Base class of every error that pqtail raises on purpose."""


class ModelError(PqtailError, ValueError):
    """A model, a file or an argument is invalid. The message names the field."""


class UnstableModelError(ModelError):
    """The load is 1 or more, so there is no steady state."""


class UnsupportedModelError(PqtailError):
    """A method cannot serve this model. The message names one that can."""


class AccuracyWarning(UserWarning):
    """Goes with every result whose ``reliable`` or ``converged`` is false."""
