"""The connected parts of a graph."""

import numpy as np

from ndt_loc.geometry.types import Array


def component_labels(firsts: Array, seconds: Array, count: int) -> Array:
    """A label for each of `count` items, the same for all that the links join."""
    from scipy.sparse import coo_matrix, csgraph  # slow to import, so not while a node starts

    links = coo_matrix((np.ones(len(firsts)), (firsts, seconds)), (count, count))
    return csgraph.connected_components(links, directed=False)[1]
