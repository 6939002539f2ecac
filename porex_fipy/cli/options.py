"""Helpers for the flags of the subcommands."""

import typer
from typer.models import OptionInfo

from porex_fipy.errors import InputError

Texts = list[str] | None  # of a flag that may be repeated


def option(metavar: str, text: str) -> OptionInfo:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def pairs(flag: str, texts: Texts) -> list[tuple[str, str]]:
    """Split each NAME=VALUE."""
    found = []
    for text in texts or ():
        name, equals, value = text.rpartition("=") if flag == "--where" else text.partition("=")
        if not (equals and name.strip() and value.strip()):
            raise InputError(f"{flag} {text}: write it as NAME=VALUE, in quotes if it has spaces")
        found.append((name.strip(), value.strip()))
    return found
