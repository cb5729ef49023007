"""This risbeam as a wheel, from which MLflow can build a model's environment."""

import base64
import functools
import hashlib
import io
import zipfile
from importlib import metadata
from pathlib import Path

PACKAGE = Path(__file__).parents[1]


@functools.cache
def own_wheel() -> tuple[str, bytes]:
    """Its file name and contents. It has the code alone, which is all that a model needs."""
    about = metadata.distribution("risbeam")
    info = f"risbeam-{about.version}.dist-info"
    sources = sorted(PACKAGE.rglob("*.py"))
    files = {str(path.relative_to(PACKAGE.parent)): path.read_bytes() for path in sources}
    files[f"{info}/METADATA"] = (about.read_text("METADATA") or "").encode()
    files[f"{info}/WHEEL"] = b"Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n"
    record = [f"{name},sha256={_digest(text)},{len(text)}\n" for name, text in files.items()]
    files[f"{info}/RECORD"] = "".join([*record, f"{info}/RECORD,,\n"]).encode()
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as wheel:
        for name, text in files.items():
            # Without a date, so that the same code gives the same bytes.
            wheel.writestr(zipfile.ZipInfo(name), text, zipfile.ZIP_DEFLATED, 1)
    return f"risbeam-{about.version}-py3-none-any.whl", buffer.getvalue()


def _digest(contents: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(contents).digest()).rstrip(b"=").decode()
