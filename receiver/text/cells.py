"""Values as the cells of a CSV file."""

import msgspec


def as_cell(value: object) -> object:
    """Keep a spreadsheet from running a name as a formula."""
    if isinstance(value, msgspec.Struct):
        value = msgspec.json.encode(value).decode()
    if isinstance(value, list):
        plain = all(isinstance(one, str) and one.isidentifier() for one in value)
        value = " ".join(value) if plain else msgspec.json.encode(value).decode()
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{value}"
    return value
