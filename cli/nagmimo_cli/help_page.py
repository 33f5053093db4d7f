"""A command's ``--help``, with its options under headings."""

from collections.abc import Callable
from itertools import groupby
from typing import Any

import click

OWN, CHANNELS, DESIGN, SETTINGS, RUN = HEADINGS = ("Options", "Channels", "Design", "Other design settings", "Run")


class Option(click.Option):
    def __init__(self, *names: Any, heading: str, **attributes: Any) -> None:
        super().__init__(*names, **attributes)
        self.heading = heading


def option(heading: str, *names: str, **attributes: Any) -> Callable[[Callable], Callable]:
    return click.option(*names, cls=Option, heading=heading, **attributes)


class Command(click.Command):
    """It only lists the many settings. :class:`ExplainingCommand` says what they are."""

    def format_options(self, context: click.Context, formatter: click.HelpFormatter) -> None:
        options = [one for one in self.get_params(context) if isinstance(one, click.Option)]
        for heading, members in groupby(sorted(options, key=lambda one: HEADINGS.index(_heading(one))), _heading):
            with formatter.section(heading):
                if heading == SETTINGS:
                    self.format_settings(list(members), context, formatter)
                else:
                    formatter.write_dl([record for one in members if (record := one.get_help_record(context))])

    def format_settings(
        self, flags: list[click.Option], context: click.Context, formatter: click.HelpFormatter
    ) -> None:
        # A hyphen that does not break keeps each flag on one line.
        names = " ".join(flag.opts[0] for flag in flags).replace("-", "\N{NON-BREAKING HYPHEN}")
        indent = " " * formatter.current_indent
        text = click.wrap_text(names, formatter.width, indent, indent).replace("\N{NON-BREAKING HYPHEN}", "-")
        formatter.write(f"{text}\n")
        formatter.write_text("`nagmimo init --help` explains them.")


class ExplainingCommand(Command):
    def format_settings(
        self, flags: list[click.Option], context: click.Context, formatter: click.HelpFormatter
    ) -> None:
        from nagmimo import Config
        from nagmimo.design.config import ENGINES

        designs = [Config(antennas=128, users=32, engine=engine) for engine in ENGINES]
        rows: list[tuple[str, str]] = []
        for flag in flags:
            for design in designs:
                if field := type(design).model_fields.get(str(flag.name)):
                    default = design.model_dump(mode="json")[str(flag.name)]
                    text = f"{design.engine}: {field.description}.  [default: {default}]"
                    rows.append(("" if rows and rows[-1][0] == flag.opts[0] else flag.opts[0], text))
        formatter.write_text("Many defaults follow from the size and the preset. These are for 128x32.")
        formatter.write_dl(rows)


def _heading(option: click.Option) -> str:
    return getattr(option, "heading", RUN if option.name == "help" else OWN)
