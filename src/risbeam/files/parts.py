"""Complex arrays that were saved as two real ones."""

from collections.abc import Mapping
from dataclasses import replace

from risbeam.files.spellings import pair_names, plain_path
from risbeam.files.variables import Numeric, Other, RegionReader, Variable, join_parts


def with_joined_parts(variables: Mapping[str, Variable]) -> dict[str, Variable]:
    """`variables`, and G beside G_real and G_imag unless an array already has that name."""
    arrays = {plain_path(name) for name, value in variables.items() if isinstance(value, Numeric)}
    candidates = (name for name, value in variables.items() if not _is_complex(value))
    joined = {
        stem: join_variables(variables, real, imaginary)
        for stem, real, imaginary in pair_names(candidates)
        if stem and plain_path(stem) not in arrays
    }
    return {**variables, **joined}


def join_variables(
    variables: Mapping[str, Variable], real_name: str, imaginary_name: str
) -> Variable:
    real, imaginary = variables[real_name], variables[imaginary_name]
    if isinstance(real, Other):
        return real if real == imaginary else Other(f"in parts, and {real_name} is {real.kind}")
    if isinstance(imaginary, Other):
        return Other(f"in parts, and {imaginary_name} is {imaginary.kind}")
    if real.is_complex or imaginary.is_complex:
        return Other(f"in parts that are not both real: {real_name} and {imaginary_name}")
    if real.shape != imaginary.shape:
        shapes = f"{real_name} {real.shape} and {imaginary_name} {imaginary.shape}"
        return Other(f"in parts whose shapes differ: {shapes}")

    def open_values() -> RegionReader:
        read_real, read_imaginary = real.open(), imaginary.open()
        return lambda region: join_parts(read_real(region), read_imaginary(region))

    return replace(
        real,
        single_precision=real.single_precision and imaginary.single_precision,
        open=open_values,
        is_complex=True,
        parts=(real_name, imaginary_name),
    )


def _is_complex(value: Variable) -> bool:
    return isinstance(value, Numeric) and value.is_complex
