"""The joined draws of a curve, from which its peak and its direction are read."""

from collections.abc import Callable, Sequence

from bayesgam.results.effects.curve_features import CurveSource
from bayesgam.results.effects.effect_rows import Located
from bayesgam.results.pooling.answers import check_same_grid
from bayesgam.results.pooling.joined_draws import JoinedBelief
from bayesgam.state import Array


class PooledCurves(CurveSource):
    def draws(self, grids: Sequence[Located], draws_at: Callable[[Located], Array]) -> Array:
        for located in grids[1:]:
            check_same_grid(grids[0].grid, located.grid)
        belief = JoinedBelief([located.belief for located in grids])
        if any(placed.warp for placed in grids[0].terms):  # whose shape a move could break
            return belief.mixed(lambda k: draws_at(grids[k]))
        return belief.joined(lambda k: draws_at(grids[k]), is_normal=True)
