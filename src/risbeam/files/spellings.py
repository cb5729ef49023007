"""How people spell names: loosely, inside structs, and as real and imaginary parts."""

import re
from collections.abc import Iterable, Iterator
from functools import lru_cache

PART_WORDS = (
    ("realpart", "imagpart"),
    ("real", "imaginary"),
    ("real", "imag"),
    ("real", "img"),
    ("real", "im"),
    ("re", "imag"),
    ("re", "im"),
    ("r", "i"),
    ("i", "q"),
)
JOINERS = "_-. ()/"
MAX_LISTED = 12


@lru_cache(maxsize=4096)
def plain_path(name: str) -> tuple[str, ...]:
    """`train/H_r` and `Train.hr` are both ("train", "hr"). `a{2}.b{u}.c` is `a.2.b.c`."""
    dotted = re.sub(r"\{([a-z]|:)\}|\(:\)", "", re.sub(r"[{(\[](\d+)[})\]]", r".\1", name))
    return tuple(re.split(r"[./]", dotted.strip("/").replace("_", "").lower()))


def list_names(names: list[str]) -> str:
    """The first few, for a message."""
    rest = f" and {len(names) - MAX_LISTED} more" if len(names) > MAX_LISTED else ""
    return ", ".join(names[:MAX_LISTED]) + rest


def pair_names(names: Iterable[str]) -> list[tuple[str, str, str]]:
    """(stem, real, imaginary) for each pair such as G_re and G_im, realG and imagG, or r and i."""
    free = list(names)
    pairs: list[tuple[str, str, str]] = []
    taken: set[str] = set()
    for real_word, imaginary_word in PART_WORDS:
        twins = {
            (place, plain_path(stem)): name
            for name in free
            for place, stem in _stems(name, imaginary_word)
        }
        for name in free:
            for place, stem in _stems(name, real_word):
                twin = twins.get((place, plain_path(stem)))
                if twin is not None and twin != name and not {name, twin} & taken:
                    pairs.append((stem, name, twin))
                    taken |= {name, twin}
    return pairs


def imaginary_twin(name: str, others: Iterable[str]) -> str | None:
    """The name among `others` that reads as the imaginary part of `name`: G_imag for G."""
    words = {imaginary for _, imaginary in PART_WORDS}
    for other in others:
        stems = (stem for word in words for _, stem in _stems(other, word))
        if plain_path(name) in map(plain_path, stems) or pair_names([name, other]):
            return other
    return None


def _stems(name: str, word: str) -> Iterator[tuple[str, str]]:
    """What is left of `name` without `word` at its end, its start, or the start of its leaf."""
    if found := re.fullmatch(rf"(.*){word.replace('part', '_?part')}\)?", name, re.IGNORECASE):
        yield "end", found[1].rstrip(JOINERS)
    if name.lower().startswith(word):
        yield "start", name[len(word) :].strip(JOINERS)
    scope, dot, leaf = name.rpartition(".")
    if dot and leaf.lower().startswith(word):
        yield "leaf", f"{scope}.{leaf[len(word) :].strip(JOINERS)}".rstrip(".")
