"""How kinds of clusterer differ, for the tests that run over all of them."""

import dask

# These label a new row by its neighbours among the training rows, so they must keep some.
_KEEP_ROWS = {"AgglomerativeClustering", "DBSCAN", "HDBSCAN"}
_FIND_NOISE = {"DBSCAN", "HDBSCAN"}


def keeps_rows(model):
    return type(model).__name__ in _KEEP_ROWS


def finds_noise(model):
    """Tell whether density decides the number of clusters, which may then be none."""
    return type(model).__name__ in _FIND_NOISE


def asking_for(model, count):
    """Ask for a number of clusters, if the model takes one."""
    names = {"n_clusters", "n_components"} & set(model.get_params())
    return model.set_params(**dict.fromkeys(names, count))


def for_spread(model, spread):
    """Adapt a radius meant for groups of unit spread to groups of another."""
    return model.set_params(eps=model.eps * spread) if "eps" in model.get_params() else model


def samples_uniformly(model):
    """Tell whether the model is an AutoNTARP that the configuration makes sample."""
    return type(model).__name__ == "AutoNTARP" and bool(dask.config.get("ntarp.sample-rows", 0))


def follows_a_graph(model):
    """Tell whether a model is bound to use the neighbour graph, and so keeps landmarks."""
    return "n_neighbors" in model.get_params() or model.get_params().get("boundary") == "neighbors"
