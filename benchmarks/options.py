"""The command line that the benchmarks share."""

import argparse
from collections.abc import Collection


def parser_for(
    description: str | None, sections: Collection[str] = (), quick: str = "tiny grids"
) -> argparse.ArgumentParser:
    """A parser with `--quick`, whose help is `quick`, and with the names of the sections to run, if there are any."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--quick", action="store_true", help=quick)

    # `choices` would refuse an empty list before Python 3.12.
    def section(name: str) -> str:
        if name not in sections:
            raise argparse.ArgumentTypeError(f"there is no {name!r}; the sections are {', '.join(sections)}")
        return name

    if sections:
        parser.add_argument("sections", nargs="*", type=section, metavar="SECTION", help=", ".join(sections))
    return parser
