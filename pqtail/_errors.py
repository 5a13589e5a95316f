"""The exceptions and the warning that pqtail raises."""

from typing import Any


class PqtailError(Exception):
    """Base class of every error that pqtail raises on purpose."""


class ModelError(PqtailError, ValueError):
    """A model, a file or an argument is invalid. The message names the field."""


class UnstableModelError(ModelError):
    """The load is 1 or more, so there is no steady state.

    Attributes
    ----------
    model : Model
        The model as it was described. `min_capacity`, `max_load` and `best_order` accept it, and
        `Model.with_link` can cure it. Every estimate refuses it.
    """

    model: Any = None


class UnsupportedModelError(PqtailError):
    """A method cannot serve this model. The message names one that can."""


class AccuracyWarning(UserWarning):
    """A number is not to be trusted.

    It goes with every result whose ``reliable`` or ``converged`` is false, and with input that
    is valid but was probably meant otherwise.
    """
