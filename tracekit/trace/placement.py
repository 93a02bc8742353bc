"""Users of slices, placed on the positions of a survey. An et al., §5.1."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray
from pydantic import Field
from scipy.cluster.vq import kmeans, vq

from tracekit.base.arrays import Ints
from tracekit.base.errors import TracekitError
from tracekit.base.limits import MAX_AXIS_LENGTH, check_count, check_loadable
from tracekit.base.settings import Count, Natural, Seed, checked
from tracekit.trace.chunks import lazy_runs
from tracekit.trace.coordinates import COUNTED_IN, counted, usual_step
from tracekit.trace.dataset import amended, channel_name, checked_trace

Scenario = Literal["high-correlation", "low-correlation", "slow", "fast"]

_MOVING_TTIS = 100


def place_users(
    survey: xr.Dataset,
    scenario: Scenario,
    slice_sizes: Sequence[int],
    *,
    n_tti: int | None = None,
    dwell_tti: int = 1,
    n_cluster: int | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """A trace whose users stand on, or move over, the positions that are the survey's users.

    No two users are ever in one place. They are numbered slice by slice; the coordinate ``slice``
    names their slices, and ``position`` gives their places as labels of the survey.

    Parameters
    ----------
    scenario
        ``"high-correlation"``: a slice's users stand in one cluster, as far as it has room.
        ``"low-correlation"``: they are dealt over all clusters. ``"slow"``: they start as in the
        first, and step between positions that follow each other in their cluster. ``"fast"``:
        they jump anywhere.
    n_tti, dwell_tti
        For moving users: the length, by default the survey's but at least 100; and the TTIs
        between moves.
    n_cluster
        For a survey without a ``cluster`` coordinate: the number to form from ``x_m`` and ``y_m``;
        by default one per slice.
    """
    survey = checked_trace(survey)
    scenario = checked("scenario", scenario, Scenario)
    sizes = checked("slice_sizes", slice_sizes, Annotated[list[Natural], Field(min_length=1)])
    rng = np.random.default_rng(checked("seed", seed, Seed))
    if "reachable" in survey.coords:
        survey = survey.isel(ue=survey["reachable"].values)
    if not 0 < sum(sizes) <= survey.sizes["ue"]:
        raise TracekitError(
            f"The slices have {sum(sizes)} users, but the survey has room for 1 to "
            f"{survey.sizes['ue']}. Change slice_sizes."
        )
    cluster = _clusters(survey, checked("n_cluster", n_cluster or len(sizes), Count), rng)
    survey = survey.assign_coords(
        cluster=("ue", cluster), position=survey["ue"].variable.to_base_variable()
    )
    places = _start(cluster, sizes, scenario == "low-correlation", rng)
    if scenario in ("slow", "fast"):
        n_tti = checked("n_tti", n_tti or max(survey.sizes["tti"], _MOVING_TTIS), Count)
        check_count("n_tti", n_tti, MAX_AXIS_LENGTH)
        dwell_tti = checked("dwell_tti", dwell_tti, Count)
        moves = _moves(cluster, places, scenario == "slow", -(-n_tti // dwell_tti), rng)
        trace = _moving(survey, moves[np.arange(n_tti) // dwell_tti])
    else:
        trace = survey.isel(ue=places, tti=slice(n_tti and checked("n_tti", n_tti, Count)))
    names = np.repeat([f"slice-{number}" for number in range(len(sizes))], sizes)
    note = f"place_users({scenario!r}, {sizes}, dwell_tti={dwell_tti}, seed={seed})"
    trace = trace.assign_coords(ue=np.arange(len(names)), slice=("ue", names))
    return checked_trace(amended(trace, note))


def _clusters(survey: xr.Dataset, n_cluster: int, rng: np.random.Generator) -> NDArray[Any]:
    if "cluster" in survey.coords:
        return survey["cluster"].values
    columns = [survey[name].values for name in ("x_m", "y_m") if name in survey.coords]
    if len(columns) < 2 or not np.isfinite(columns).all():
        raise TracekitError(
            "The survey has no cluster coordinate, nor x_m and y_m for all users. Add one with "
            "survey.assign_coords(cluster=('ue', labels))."
        )
    points = np.column_stack(columns).astype(float)
    first_centres = points[rng.choice(len(points), min(n_cluster, len(points)), replace=False)]
    return vq(points, kmeans(points, first_centres)[0])[0]


def _start(cluster: NDArray[Any], sizes: Sequence[int], spread: bool, rng: Any) -> Ints:
    """Each user's position. Those whose own cluster is full go where most room is left."""
    free = [list(rng.permutation(np.flatnonzero(cluster == one))) for one in np.unique(cluster)]
    slice_of_ue = np.repeat(np.arange(len(sizes)), sizes)
    wanted = (np.arange(len(slice_of_ue)) if spread else slice_of_ue) % len(free)
    places = np.array([free[one].pop() if free[one] else -1 for one in wanted])
    spare = max(free, key=len)
    for ue in np.flatnonzero(places < 0):
        spare = spare if spare and not spread else max(free, key=len)
        places[ue] = spare.pop()
    return places


def _moves(cluster: NDArray[Any], start: Ints, slow: bool, n_move: int, rng: Any) -> Ints:
    """Positions (move, ue). Slow users swap places with a neighbour, whether it is taken or not."""
    moves = np.empty((n_move, len(start)), np.int32)
    moves[0] = start
    path = np.argsort(cluster, kind="stable")
    steps = np.flatnonzero(cluster[path[:-1]] == cluster[path[1:]])
    for move in range(1, n_move):
        if slow:
            taken = steps[(steps % 2 == move % 2) & (rng.random(len(steps)) < 0.5)]
            swapped = np.arange(len(cluster))
            swapped[path[taken]], swapped[path[taken + 1]] = path[taken + 1], path[taken]
            moves[move] = swapped[moves[move - 1]]
        else:
            moves[move] = rng.choice(len(cluster), len(start), replace=False)
    return moves


def _moving(survey: xr.Dataset, places: Ints) -> xr.Dataset:
    name = channel_name(survey)
    visited, among_visited = np.unique(places, return_inverse=True)
    channel = survey[name].isel(ue=visited)
    axis = channel.get_axis_num("ue")
    check_loadable("The survey, over the positions visited,", channel[0].nbytes)
    shape = list(channel.shape)
    shape[0], shape[axis] = places.shape
    walk = _Walk(channel.data, axis, among_visited.reshape(places.shape))
    kept = survey.drop_dims(["tti", "ue"])
    along = {key: (("tti", "ue"), survey[key].values[places]) for key in ("position", "cluster")}
    values = lazy_runs(walk.read, shape, channel.dtype)
    moving = kept.assign({name: (channel.dims, values)}).assign_coords(along)
    times = survey["time_s"].variable
    if "tti" in times.dims and (step_s := usual_step(times, "tti")) > 0:  # its pace, if strided
        times = counted("tti", moving[name].variable, step_s)
        times.attrs[COUNTED_IN] = survey.attrs["tti_duration_s"]
        moving.coords["time_s"] = times
    return moving


class _Walk:
    """Reads the survey's frames, looping them. A survey of one frame is read only once."""

    def __init__(self, survey: da.Array, ue_axis: int, places: Ints) -> None:
        self._survey: Any = survey
        self._ue_axis, self._places = ue_axis, places

    def read(self, start: int, stop: int) -> NDArray[Any]:
        rows, row_of_tti = np.unique(
            np.arange(start, stop) % len(self._survey), return_inverse=True
        )
        frames = self._survey[rows]
        if isinstance(frames, da.Array):
            frames = frames.compute(scheduler="synchronous")
            if len(self._survey) == 1:
                self._survey = frames
        visits = zip(row_of_tti, self._places[start:stop], strict=True)
        return np.array([frames[row].take(places, self._ue_axis - 1) for row, places in visits])
