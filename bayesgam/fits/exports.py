"""A fit's prediction as a file that another program runs."""

import os

from bayesgam.fits.arguments import shared_arguments
from bayesgam.fits.questions import Questions


@shared_arguments
class Exports(Questions):
    """Exporting a fit."""

    def export(
        self,
        path: str | os.PathLike[str],
        *,
        table: str | tuple[str, ...] | None = None,
        dialect: str | None = None,
    ) -> None:
        """Write the prediction as an ONNX model, a SQL query, or a workbook of rating tables.

        ONNX and SQL give the column mean of `predict(new, new_groups="zero")`. A row that `predict`
        leaves blank or refuses gets NaN or NULL. A posterior is taken at the means of its
        coefficients, and a warning says how far that is from `predict`, unless its link is the
        identity. A model that cannot be exported is refused, and nothing is written.

        Args:
            path: the file to write. Its ending, .onnx, .sql or .xlsx, chooses the format.
            table: for SQL, the name of the table or view to score, or a tuple of its schema and
                its name. The query gives that table's columns, and then the prediction.
            dialect: for SQL, "sqlite" (the default), "postgresql" or "duckdb".

        Example:
            >>> import sqlite3
            >>> trees = bg.datasets.load("trees")
            >>> fit = bg.GAM("Volume ~ s(Girth) + Height", trees, "gamma", link="log").fit()
            >>> fit.export("volume.sql", table="trees", dialect="sqlite")
            >>> database = sqlite3.connect(":memory:")
            >>> rows = trees.to_sql("trees", database)
            >>> with open("volume.sql", encoding="utf-8") as file:
            ...     scored = pd.read_sql(file.read(), database)
            >>> database.close()
            >>> np.allclose(scored["prediction"], fit.predict(trees)["mean"])
            True
        """
        from bayesgam.export.files import export

        export(self._fitted, path, table, dialect)
