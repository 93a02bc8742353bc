"""Clusters of users whose channels are alike."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from tracekit.analysis.channels.correlations import Correlated, cluster_labels, pairs_of
from tracekit.analysis.units import described
from tracekit.base.arrays import Floats, Ints
from tracekit.base.errors import TracekitError
from tracekit.base.settings import Count, checked

_MAX_TRIED_CLUSTERS = 20
_LEAST_AFFINITY = 1e-9  # keeps a user who is orthogonal to all others in the graph
_NOISE_EIGENVALUE = 0.05  # below it, ratios are chance


def cluster_users(trace: Correlated, n_cluster: int | None = None) -> xr.DataArray:
    """A cluster number per user, (ue,); −1 for users who are never covered.

    Spectral clustering on the distance d = 1 − correlation, with the affinity (1 − d)². It finds
    NLoS clusters, whose users correlate little, where linkage fails. ``n_cluster`` is by default
    the number from 2 to 20 after which the affinity's eigenvalues fall by the largest factor. The
    attribute ``silhouette`` is near 0 if the clusters are weak.
    """
    pairs = pairs_of(trace)
    covered = pairs.values.diagonal() > 0
    if n_cluster is not None and checked("n_cluster", n_cluster, Count) > covered.sum():
        raise TracekitError(
            f"{covered.sum()} covered users make no {n_cluster} clusters. Lower it."
        )
    numbers, silhouette = np.where(covered, 0, -1), 0.0
    if covered.sum() > (1 if n_cluster else 2):
        numbers[covered], silhouette = _clustered(pairs.values[np.ix_(covered, covered)], n_cluster)
    found = described(pairs["ue"].copy(data=numbers), "cluster", "1", "found_cluster")
    return found.assign_attrs(silhouette=silhouette)


def _clustered(pairs: Floats, n_cluster: int | None) -> tuple[Ints, float]:
    from sklearn.cluster import KMeans
    from sklearn.metrics import silhouette_score

    others = 1 - np.eye(len(pairs))
    affinity = (pairs**2 + _LEAST_AFFINITY) * others
    scale = affinity.sum(axis=1) ** -0.5
    strengths, directions = np.linalg.eigh(affinity * scale * scale[:, None])
    if n_cluster is None:
        top = strengths[::-1][1 : _MAX_TRIED_CLUSTERS + 1].clip(_NOISE_EIGENVALUE)
        n_cluster = int((top[:-1] / top[1:]).argmax()) + 2
    places = directions[:, -n_cluster:]
    places = places / np.linalg.norm(places, axis=1, keepdims=True)
    numbers = KMeans(n_cluster, n_init=10, random_state=0).fit_predict(places)
    _, first_users, numbers = np.unique(numbers, return_index=True, return_inverse=True)
    in_order = np.argsort(np.argsort(first_users))[numbers]
    if n_cluster in (1, len(pairs)):
        return in_order, 0.0
    return in_order, float(silhouette_score((1 - pairs) * others, numbers, metric="precomputed"))


def cluster_score(found: xr.DataArray, known: ArrayLike | None = None) -> xr.DataArray:
    """The adjusted Rand index: 1 if ``found`` has just the ``known`` clusters, near 0 by chance.

    ``known`` is by default the users' ``cluster`` coordinate.
    """
    from sklearn.metrics import adjusted_rand_score

    if not (isinstance(found, xr.DataArray) and found.dims == ("ue",)):
        raise TracekitError("Give the clusters that tk.analysis.cluster_users found.")
    score = adjusted_rand_score(cluster_labels(found, known), found.values)
    return described(score, "adjusted Rand index", "1", "cluster_score")
