"""The data of a curve fit, checked as `scipy.optimize.curve_fit` checks them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from rcma_opt._core.state import Array

MOST_COLUMNS = 10  # Of independent variables, whose scales are used.


@dataclass(frozen=True)
class Data:
    """Measurements and their errors, without those that are missing.

    Attributes
    ----------
    x : object
        What the model takes.
    y : numpy.ndarray
        A vector. A single entry stands for all.
    used : numpy.ndarray of bool, or None
        Which of the model's values have a measurement, if not all.
    root : numpy.ndarray or None
        The deviations of `y`, or the Cholesky factor of its covariance.
    """

    x: Any
    y: Array
    used: np.ndarray | None
    root: Array | None

    def select(self, values: Array, name: str) -> Array:
        """Return those rows of the model's values, or slopes, that have data."""
        count = len(self.y if self.used is None else self.used)
        if len(values) == 1:
            return values
        if len(values) != count != 1:
            raise ValueError(
                f"{name} gives {len(values)} points, and ydata has {count}: return one "
                "for each."
            )
        return values if self.used is None else values[self.used]

    def whiten(self, rows: Array) -> Array:
        """Return residuals, or their Jacobian, in units of the data's errors."""
        if self.root is None:
            return rows
        if self.root.ndim == 1:
            return (rows.T / self.root).T
        return solve_triangular(self.root, rows, lower=True, check_finite=False)

    def columns(self) -> list[Array]:
        """Return the independent variables at the points of `y`, if they are known."""
        used = np.ones(len(self.y), bool) if self.used is None else self.used
        found = [column[used] for column in _columns(self.x, len(used))]
        return [each for each in found if np.isfinite(each).all()][:MOST_COLUMNS]


def data_of(
    xdata: Any, ydata: Any, sigma: Any, check_finite: Any, nan_policy: Any
) -> Data:
    """Check the arguments of these names, and leave out the missing points."""
    _check_policy(nan_policy)
    y = _floats("ydata", ydata).ravel()
    if not y.size:
        raise ValueError("ydata must not be empty: give the measured values.")
    is_array = isinstance(xdata, list | tuple | np.ndarray)
    x = _floats("xdata", xdata) if is_array else xdata
    # Of anything else, such as a table, the model may read only a part.
    numbers = [x] if is_array else _columns(x, len(y)) if _is_series(x) else []
    if check_finite or nan_policy == "raise" or check_finite is nan_policy is None:
        for name, values in [("ydata", y), *(("xdata", each) for each in numbers)]:
            _refuse_nonfinite(name, values)
    root = None if sigma is None else _sigma(sigma, len(y))
    missing = np.ma.getmaskarray(y).copy()
    if root is not None and root.ndim == 1:
        missing = missing | np.ma.getmaskarray(root) if len(y) > 1 else missing
    if nan_policy == "omit":
        missing |= np.isnan(y.data)
    lacks_x = np.zeros(len(y), bool)
    for column in _columns(x, len(y)) if is_array or hasattr(x, "iloc") else []:
        lacks_x |= np.ma.getmaskarray(column)
        lacks_x |= np.isnan(np.ma.getdata(column)) & (nan_policy == "omit")
    used = ~(missing | lacks_x)
    if not used.any():
        raise ValueError("ydata has no point left: all are masked or NaN.")
    if root is not None:
        root = _root(root if used.all() else root[np.ix_(*[used] * root.ndim)])
    x, kept = np.ma.getdata(x) if is_array else x, y.data[used]
    if lacks_x.any() and is_array and x.shape[-1] == len(y):
        return Data(x[..., used], kept, None, root)
    return Data(x, kept, None if used.all() else used, root)


def _check_policy(nan_policy: Any) -> None:
    if nan_policy == "propagate":
        raise ValueError(
            "`nan_policy='propagate'` is not supported by this function: use 'omit' "
            "to leave out the points with a NaN."
        )
    if nan_policy not in (None, "raise", "omit"):
        raise ValueError(
            f"nan_policy must be one of {{None, 'raise', 'omit'}}, not {nan_policy!r}."
        )


def _is_series(x: Any) -> bool:
    return hasattr(x, "iloc") and x.ndim == 1


def _floats(name: str, given: Any) -> np.ma.MaskedArray:
    try:
        if isinstance(given, list | tuple) and any(map(np.ma.is_masked, given)):
            given = np.ma.stack(given)
        if not np.iscomplexobj(given):
            return np.ma.array(np.asarray(given, float), mask=np.ma.getmask(given))
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} must be an array of numbers, with rows of one length ({error})."
        ) from None
    raise TypeError(
        f"{name} must be real: join its real and imaginary parts into one array, or "
        "use rcma_least_squares, which takes complex residuals."
    )


def _columns(x: Any, count: int) -> list[Any]:
    """Return each vector of `count` numbers that `x` holds."""
    if hasattr(x, "items") and not _is_series(x):
        return [column for _, each in x.items() for column in _columns(each, count)]
    try:
        x = x if isinstance(x, np.ma.MaskedArray) else np.asarray(x, float)
    except (TypeError, ValueError):
        return []
    if count < 2 or not x.size or x.size % count:
        return []
    in_rows = x.ndim == 2 and len(x) == count != x.shape[1]
    return [*(x.T if in_rows else x.reshape(-1, count))]


def _refuse_nonfinite(name: str, values: Any) -> None:
    for i in np.flatnonzero(~np.isfinite(np.ma.filled(values, 0.0)))[:1]:
        raise ValueError(
            f"The input contains {values.flat[i]}, in entry {i} of {name}. Leave such "
            "points out, with nan_policy='omit' or numpy.ma.masked_invalid."
        )


def _sigma(sigma: Any, count: int) -> Any:
    """Return a deviation for each point, or a covariance matrix."""
    values = _floats("sigma", sigma)
    if values.size == 1:
        return values.ravel().repeat(count)
    if values.shape == (count, count):
        return values
    if values.size != count != 1:
        raise ValueError(
            f"sigma has incorrect shape {values.shape}: give one number, one for each "
            f"of the {count} points, or their covariance matrix."
        )
    return values.ravel()


def _root(sigma: Any) -> Array:
    sigma = np.ma.filled(sigma, np.nan)
    if sigma.ndim == 1:
        for value in sigma[~(abs(sigma) > 0)][:1]:
            raise ValueError(
                f"sigma holds {value}: give each point an error above zero, or mask it."
            )
        return abs(sigma)
    try:
        return np.linalg.cholesky(np.asarray_chkfinite(sigma))
    except (np.linalg.LinAlgError, ValueError):
        raise ValueError(
            "sigma must be positive definite, since a matrix is read as the covariance "
            "of ydata. For independent errors, pass a vector."
        ) from None
