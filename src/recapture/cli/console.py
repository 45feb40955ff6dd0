"""The screen, whatever its encoding."""

import codecs
import io
import sys
import unicodedata

_SPELLINGS = {
    "ĉ": "c-hat",
    "−": "-",
    "–": "-",
    "—": "-",
    "─": "-",
    "…": "...",
    "→": "->",
    "×": "x",
    "±": "+/-",
}
_SPELLINGS |= {"λ": "lambda", "φ": "phi", "γ": "gamma", "ψ": "psi", "χ": "chi", "Δ": "delta", "Φ": "Phi"}
_SPELLINGS |= {"²": "2", "·": ".", "′": "'", "″": "''", "‘": "'", "’": "'", "“": '"', "”": '"', "≥": ">="}
_HANDLER = "recapture.spell"


def allow_any_character() -> None:
    """Make a console that lacks a character spell it out, where it would otherwise crash."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


def as_printed(text: str) -> str:
    """The text as this console will show it, so that its width can be measured."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, _HANDLER).decode(encoding)


def _spell(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    character = error.object[error.start]
    unaccented = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return _SPELLINGS.get(character) or unaccented or ascii(character)[1:-1], error.start + 1


codecs.register_error(_HANDLER, _spell)
