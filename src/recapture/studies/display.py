"""How results that are a table with notes show themselves."""

import html
import textwrap
from abc import ABC, abstractmethod

import pandas as pd


class TableWithNotes(ABC):
    @abstractmethod
    def to_frame(self) -> pd.DataFrame: ...

    @abstractmethod
    def _footer(self) -> tuple[str, ...]: ...

    def __repr__(self) -> str:
        table = self.to_frame().to_string(index=False, float_format="{:.4f}".format, na_rep="–", max_rows=80)
        return "\n".join([table, *(textwrap.fill(line, 100) for line in self._footer())])

    def _repr_html_(self) -> str:
        table = self.to_frame().to_html(index=False, float_format="{:.4f}".format, na_rep="–", max_rows=80)
        return "\n".join([table, *(f"<p>{html.escape(line)}</p>" for line in self._footer())])
