"""The templates in which pages and notebooks show exhibits."""

from base64 import b64encode

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from uq_service.exhibits.grids import blocks, cell_text, is_cut, is_long
from uq_service.exhibits.wording import counted


def environment(*packages: str) -> Environment:
    """The templates of `packages`, and our own."""
    found = Environment(
        loader=ChoiceLoader([PackageLoader(name) for name in (*packages, "uq_service.exhibits")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    found.filters.update(cell=cell_text, blocks=blocks, is_cut=is_cut, counted=counted)
    found.tests.update(long=is_long)
    return found


def data_address(png: bytes) -> str:
    return f"data:image/png;base64,{b64encode(png).decode()}"
