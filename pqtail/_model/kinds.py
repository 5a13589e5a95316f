"""What laws, arrival processes and schedulers share: each kind names itself, once."""

from abc import ABC
from collections.abc import Sequence
from typing import Any, ClassVar, Self


class Part(ABC):
    """Base of the three families of a model's parts.

    A family is declared with the ``key`` that chooses among its kinds in a model file, and a kind
    with its ``tag`` there and any ``aliases``. That is all that reading and saving need, since a
    kind's other keys are its dataclass fields.
    """

    _key: ClassVar[str]
    #: The family's kinds by tag, and the tags by their other spellings.
    _kinds: ClassVar[dict[str, type[Self]]]
    _aliases: ClassVar[dict[str, str]]

    def __init_subclass__(
        cls, *, key: str = "", tag: str = "", aliases: Sequence[str] = (), **others: Any
    ) -> None:
        super().__init_subclass__(**others)
        if key:
            cls._key, cls._kinds, cls._aliases = key, {}, {}
        if tag:
            if tag in cls._kinds:
                raise TypeError(f"the {cls._key} {tag!r} is already {cls._kinds[tag].__name__}")
            cls._kinds[tag] = cls  # type: ignore[assignment]
            cls._aliases.update(dict.fromkeys(aliases, tag))

    @classmethod
    def _tag_for(cls, name: str) -> str:
        """The tag that a name stands for, in any case and with any punctuation."""
        word = "".join(filter(str.isalnum, name.casefold()))
        return cls._aliases.get(word, word)
