"""A table of results that prints every column."""

import shutil

import pandas as pd

_MOST_ROWS = 200


class ShownWhole(pd.DataFrame):  # type: ignore[misc]
    """pandas would hide the middle columns, which hold the figures. What is derived is plain."""

    def __repr__(self) -> str:
        width = shutil.get_terminal_size((100, 24)).columns
        return self.to_string(line_width=width, max_rows=_MOST_ROWS, float_format="{:.4f}".format)

    def _repr_html_(self) -> str:
        return self.to_html(max_rows=_MOST_ROWS, float_format="{:.4f}".format, notebook=False)
