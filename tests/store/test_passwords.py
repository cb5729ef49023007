import pytest

from risbeam.store.passwords import redact


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("postgresql://ada:s3cret@db:5432/x", "postgresql://ada:***@db:5432/x"),
        ("at https://ada:p@ss/w:rd@host/ it failed", "at https://ada:***@host/ it failed"),
        ("postgresql://db/x?password=s3cret&a=1", "postgresql://db/x?password=***&a=1"),
        ("postgresql://me@corp:s3cret@db/x", "postgresql://me@corp:***@db/x"),
        ("https://t0ken@host/", "https://***@host/"),
        ("http://127.0.0.1:5000/path", "http://127.0.0.1:5000/path"),
    ],
)
def test_passwords_in_urls_are_masked(text, shown):
    assert redact(text) == shown


def test_a_password_quoted_outside_its_url_is_masked():
    assert redact("bad word s3/cret", "postgresql://ada:s3%2Fcret@db/x") == "bad word ***"
    assert redact(*["http://ada:two words@host"] * 2) == "http://ada:***@host"
