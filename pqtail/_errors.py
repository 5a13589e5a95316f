"""The exceptions and the warning that pqtail raises."""

import re
from typing import Any


def _harmless(message: str) -> str:
    """With all that a terminal would act on spelt out, as a message may quote a file."""
    acting = r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]"
    return re.sub(acting, lambda found: ascii(found[0])[1:-1], message)


class PqtailError(Exception):
    """Base class of every error that pqtail raises on purpose."""

    def __str__(self) -> str:
        return _harmless(super().__str__())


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

    def __str__(self) -> str:
        return _harmless(super().__str__())
