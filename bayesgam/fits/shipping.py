"""The ways in which a fit leaves Python."""

import os

from bayesgam.fits.questions import Questions
from bayesgam.saving import storage


class Shipping(Questions):
    """Saving a fit."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to one netCDF file, which `bayesgam.load` opens.

        The file holds the columns that the model used, so treat it as you would the data.

        Args:
            path: the file to write.

        Example:
            >>> fit = bg.GAM("accel ~ s(times)", bg.datasets.load("mcycle")).fit()
            >>> fit.save("fit.nc")
            >>> loaded = bg.load("fit.nc")
        """
        storage.save(self._fitted, path)
