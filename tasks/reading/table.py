"""A CSV or Parquet file as named columns of text, with strict dates and numbers."""

from dataclasses import dataclass
from pathlib import Path

import polars as pl

from tailcast.core.errors import InputError, suggestion


@dataclass(frozen=True)
class Table:
    path: Path
    cells: pl.DataFrame

    @property
    def names(self) -> list[str]:
        return self.cells.columns

    def line(self, row: int) -> int:
        return row + 2

    def find(self, wanted: str) -> str:
        """The column called `wanted`, whatever its case."""
        for name in self.names:
            if name.strip().casefold() == wanted.strip().casefold():
                return name
        raise InputError(
            f"{self.path} has no column '{wanted}'.{suggestion(wanted, self.names)} "
            f"Its columns are: {', '.join(self.names)}."
        )

    def dates(self) -> pl.Series:
        name = self.find("date")
        text = self.cells[name].str.strip_chars()
        days = text.str.extract(r"^(\d{4}-\d\d-\d\d)(?:[ T].*)?$").str.to_date(strict=False)
        self._refuse(name, days.is_null(), "a date such as 2024-01-31")
        return days

    def numbers(self, name: str) -> pl.Series:
        """Empty cells are null."""
        text = self.cells[name].str.strip_chars().replace("", None)
        values = text.cast(pl.Float64, strict=False)
        unread = text.is_not_null() & (values.is_null() | values.is_infinite())
        self._refuse(name, unread, "a number such as 1234.56")
        return values.fill_nan(None)

    def _refuse(self, name: str, bad: pl.Series, rule: str) -> None:
        if bad.any():
            row = int(bad.arg_true()[0])
            raise InputError(
                f"{self.path}, line {self.line(row)}: '{name}' is {self.cells[name][row]!r}. "
                f"It must be {rule}."
            )


def read_table(path: Path) -> Table:
    if not path.is_file():
        raise InputError(f"There is no file at {path}. Check the path.")
    try:
        if path.suffix.lower() == ".parquet":
            return Table(path, pl.read_parquet(path, glob=False).cast(pl.String))
        return Table(path, pl.read_csv(path, infer_schema=False, glob=False))
    except pl.exceptions.PolarsError as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"{path} cannot be read ({cause}). Give a CSV or Parquet file.") from None
