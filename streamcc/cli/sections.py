"""`--help` in sections: a command's common flags, and then the others by purpose."""

from collections.abc import Callable
from typing import Any

import click

from streamcc.sources.keywords import KEYWORDS

SECTIONS = {
    "What is similar": "--threshold --similarity --score-column --distance --approximate --model --prompt",
    "What a mistake costs": "--objective --unlisted",
    "Constraints": "--records --one-per --one-per-file --must-link --cannot-link",
    "Clusters that you have": "--init --label-column --label-id-column --truth-column --truth-id-column",
    "Method": "--method --refine --k --repeats --truncation --beta --lambda --sample --deterministic "
    "--single-pass --seed",
    "Predictions, for cm and cklpu": "--predictor --noise --dimensions --allow-unknown",
    "Following a topic": "--window --until-end --every --full-every",
    "Writing to Kafka": "--encoding --partitions --publish --no-publish --clusters",
    "Dashboard": "--host --port --allow-host",
    "Reading the source": " ".join(f"--{name.replace('_', '-')}" for name in KEYWORDS if "spool" not in name),
    "Time, memory and machines": "--budget --time-limit --memory-limit --batch-size --device --spool "
    "--spool-dir --engine --checkpoint",
    "Output": "--only-kept --write-on-interrupt --json --quiet --help",
}
"""A flag stands in the first section that has it."""


class Sectioned(click.Command):
    def __init__(self, *arguments: Any, common: str, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self.common = common

    def sections(self, context: click.Context) -> dict[str, list[click.Option]]:
        options = (each for each in self.get_params(context) if isinstance(each, click.Option))
        left = {max(option.opts, key=len): option for option in options}
        found = {
            heading: [left.pop(flag) for flag in flags.split() if flag in left]
            for heading, flags in ({"Common options": self.common} | SECTIONS).items()
        }
        return {heading: some for heading, some in (found | {"Other": [*left.values()]}).items() if some}

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for heading, options in self.sections(ctx).items():
            with formatter.section(heading):
                formatter.write_dl([row for each in options if (row := each.get_help_record(ctx))], 24)


def command(common: str) -> Callable[[Callable[..., Any]], Sectioned]:
    """As `click.command`. `common` has the flags that most runs need."""
    return click.command(cls=Sectioned, common=common)


class Ordered(click.Group):
    """Lists its commands as they were given, each with the whole of its first sentence."""

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, each.get_short_help_str(200)) for name, each in self.commands.items()])
