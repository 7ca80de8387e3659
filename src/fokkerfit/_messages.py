"""Messages that code can tell apart without reading their words."""

import re
from typing import Self

FLAG = re.compile(r"(?<![^\s(`])--(?P<option>[a-z][a-z-]*)(?![\w-])")
"""How a message names an option: by its flag on the command line. `_spelling.py` rewords it for Python."""


class Message(str):
    """A text for the user, with a code that says what kind of message it is.

    Logic tests the code and never the words, so a message can be reworded freely. A message is a string, and goes
    wherever a text goes. The code is lost when texts are joined or formatted, and files hold only the text.
    """

    code: str

    def __new__(cls, code: str, text: str) -> Self:
        message = super().__new__(cls, text)
        message.code = code
        return message

    def __getnewargs__(self) -> tuple[str, str]:  # pyright: ignore[reportIncompatibleMethodOverride]
        """Give the arguments that rebuild this message when it is copied, or sent to another process."""
        return self.code, str(self)

    @property
    def options(self) -> tuple[str, ...]:
        """The options that the message advises, by their keywords, such as `time_column`."""
        return tuple(dict.fromkeys(flag.replace("-", "_") for flag in FLAG.findall(self)))


def code_of(message: str | BaseException) -> str | None:
    """Return the code of a message, or of the message that an error was raised with. Plain text has none."""
    if isinstance(message, BaseException) and message.args:
        return code_of(message.args[0])
    return message.code if isinstance(message, Message) else None
