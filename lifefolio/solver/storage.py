"""The solution file. docs/file-formats.md describes its layout."""

from collections.abc import Sequence

import h5py
import numpy as np

from lifefolio.calibrations.model import Model
from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.settings import parse_toml
from lifefolio.core.storage import hdf5
from lifefolio.core.storage.files import PathLike
from lifefolio.solver.curves import BRANCH_NAMES, CASH, FIELD_NAMES, VALUE, Policies
from lifefolio.solver.grid import GridKeys

_AXES = ("type", "age", "state", "branch", "point")


def write_solution(path: PathLike, model: Model, parts: Sequence[Policies], grid: GridKeys) -> None:
    """Write the curves as rectangular grids, each padded by repeating its last point."""
    points = np.stack([np.diff(part.spans)[..., 0] for part in parts])
    padded = [
        np.minimum(part.spans[..., :1] + np.arange(points.max()), part.spans[..., 1:] - 1)
        for part in parts
    ]
    with hdf5.writing(path, hdf5.SOLUTION) as store:
        store.attrs["model"] = model.to_toml()
        store.attrs.update(grid._asdict())
        store["age"] = [0] if model.lifecycle is None else model.lifecycle.ages
        store["type"], store["state"] = np.arange(len(parts)), np.arange(points.shape[2])
        store["branch"] = np.array(BRANCH_NAMES, dtype="S")
        store["point"] = np.arange(points.max())
        for axis in _AXES:
            store[axis].make_scale(axis)
        _put_grid(store, "points", points)
        for field, name in enumerate(FIELD_NAMES):
            grids = [part.knots[field, at] for part, at in zip(parts, padded, strict=True)]
            _put_grid(store, name, np.stack(grids))


def _put_grid(store: h5py.File, name: str, values: Floats | Integers) -> None:
    dataset = store.create_dataset(
        f"policy/{name}",
        data=values,
        chunks=(1, 1, *values.shape[2:]),
        compression=1,
        fletcher32=True,
    )
    for dimension, axis in zip(dataset.dims, _AXES, strict=False):
        dimension.label = axis
        dimension.attach_scale(store[axis])


def read_solution(path: PathLike) -> tuple[Model, tuple[Policies, ...], GridKeys]:
    """Read a solution file, and check all that the kernels will take on trust."""
    with hdf5.reading(path, hdf5.SOLUTION) as store:
        model = Model.from_keys(parse_toml(store.attrs["model"], str(path)), str(path))
        grid = GridKeys(*(store.attrs[key].item() for key in GridKeys._fields))
        points = np.asarray(store["policy/points"], dtype=np.int64)
        fields = np.stack([np.asarray(store[f"policy/{name}"], float) for name in FIELD_NAMES])
        _check(model, points, fields)
    return model, tuple(map(_unpad, points, fields.swapaxes(0, 1))), grid


def _unpad(points: Integers, fields: Floats) -> Policies:
    knots = np.ascontiguousarray(fields[:, np.arange(fields.shape[-1]) < points[..., None]])
    stops = np.cumsum(points).reshape(points.shape)
    return Policies(knots, np.stack([stops - points, stops], axis=-1))


def _check(model: Model, points: Integers, fields: Floats) -> None:
    periods = 1 if model.lifecycle is None else model.lifecycle.periods
    shape = (len(model.kinds()), periods, model.states, len(BRANCH_NAMES))
    if points.shape != shape or fields.shape[1:-1] != shape:
        raise ValueError("its grids do not fit its model")
    if points.min() < 2 or points.max() > fields.shape[-1]:
        raise ValueError("policy/points does not fit its grids")
    if np.isnan(fields).any() or not np.isfinite(fields[:VALUE]).all():
        raise ValueError("a policy is not a number")
    if (np.diff(fields[CASH]) < 0).any():
        raise ValueError("policy/cash does not rise")
