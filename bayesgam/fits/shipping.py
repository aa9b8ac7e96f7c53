"""The ways in which a fit leaves Python."""

import os

from bayesgam.fits.arguments import shared_arguments
from bayesgam.fits.questions import Questions
from bayesgam.saving import storage
from bayesgam.saving.without_rows import to_be_saved


@shared_arguments
class Shipping(Questions):
    """Saving a fit."""

    def save(self, path: str | os.PathLike[str], *, data: bool = True) -> None:
        """Write the fit to one netCDF file, which `bayesgam.load` opens.

        By default the file holds the columns that the model used, so treat it like the data.

        Args:
            path: the file to write.

        Example:
            >>> fit = bg.GAM("accel ~ s(times)", bg.datasets.load("mcycle")).fit()
            >>> fit.save("fit.nc")
            >>> loaded = bg.load("fit.nc")
            >>> fit.save("small.nc", data=False)
            >>> bg.load("small.nc").predict({"times": 20})["mean"].round().tolist()
            [-116.0]
        """
        storage.save(to_be_saved(self._fitted, data), path)
