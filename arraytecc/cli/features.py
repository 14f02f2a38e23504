"""``arraytecc features``."""

import json
from typing import Annotated

from typer import Argument

from arraytecc.cli.printing import print_table


def features(
    name: Annotated[
        str | None, Argument(metavar="[NAME]", help="Show the options that --set can change.")
    ] = None,
) -> None:
    """List the named features, or the options of one."""
    from arraytecc.features.registry import get_feature, list_features

    descriptions = list_features()
    if name is None:
        rows = [
            (key, len(get_feature(key).axis.values), line) for key, line in descriptions.items()
        ]
        print_table(("name", "dimensions", "description"), rows)
        return
    options = json.loads(get_feature(name).settings)
    del options["family"]
    defaults = [(option, str(value).lower()) for option, value in sorted(options.items())]
    print_table(("option", "default"), defaults, title=f"{name}: {descriptions[name]}")
