"""Keeping the passwords in URLs out of all output."""

import re
from urllib.parse import unquote

MASK = "***"
_IN_URL = (
    re.compile(r"(://[^/:\s]*:)(\S+)(?=@)"),
    # A token in place of the user and the password.
    re.compile(r"(https?://)([^/:@\s]+)(?=@[^@\s]*(?:\s|$))"),
    re.compile(r"([?&]\w*(?:password|pwd|token)=)([^&\s]+)", re.IGNORECASE),
)


def redact(text: str, url: str | None = None) -> str:
    """Mask the password of any URL in `text`, and that of `url` wherever it stands."""
    if url and " " in url:
        spaceless = url.replace(" ", "%20")
        return redact(text.replace(url, spaceless), spaceless)
    for pattern in _IN_URL:
        for _, password in pattern.findall(url or ""):
            # A driver may quote a password whole, decoded, or cut at an unescaped "@".
            for form in (password, unquote(password), *password.split("@")[1:]):
                text = text.replace(form, MASK) if form else text
        text = pattern.sub(rf"\1{MASK}", text)
    return text
