"""The data of a curve fit, checked as `scipy.optimize.curve_fit` checks them."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from rcma_opt._core.state import Array
from rcma_opt._core.warning import warn
from rcma_opt._fit.search.scales import Scales

MOST_COLUMNS = 10  # The scales of at most so many independent variables are used.
WHOLE = 0.01  # A count may be so far from a whole number, by rounding.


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
        The deviations of `y`, or the Cholesky factor of its covariance. Complex
        deviations are those of each part.
    shape : tuple of int
        The shape of `ydata`.
    gaps : numpy.ndarray of bool, or None
        The points at which a table has a NaN. One is left out if the model reads it.
    are_counts : bool
        Whether `y` has Poisson's distribution.
    """

    x: Any
    y: Array
    used: np.ndarray | None
    root: Array | None
    shape: tuple[int, ...] = ()
    gaps: np.ndarray | None = None
    are_counts: bool = False

    @property
    def is_complex(self) -> bool:
        """Whether each point has two parts."""
        return self.y.dtype.kind == "c"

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
        if self.root.dtype.kind == "c":
            return (rows.T.real / self.root.real + 1j * rows.T.imag / self.root.imag).T
        if self.root.ndim == 1:
            return (rows.T / self.root).T
        return solve_triangular(self.root, rows, lower=True, check_finite=False)

    def standardised(self, residuals: Array) -> Array:
        """Return a fit's residuals with equal variances. For counts, as by Pearson."""
        if not self.are_counts:
            return residuals
        return residuals / np.sqrt(np.fmax(residuals + self.y, 1.0))

    def scales(self, flat: Array) -> Scales:
        """Return what the search may know of the data, given `about_their_mean`."""
        y = abs(self.y) if self.is_complex else self.y
        return Scales(self.columns(), y, self._parts(self.whiten(self.y)), -flat)

    def about_their_mean(self) -> Array:
        """Return the real residuals of the best constant."""
        if self.root is None:
            return self._parts(self.y.sum() / len(self.y) - self.y)
        weighted, ones = self.whiten(self.y), self.whiten(np.ones(len(self.y)))
        return self._parts(
            ones * (ones.dot(weighted) / (ones.dot(ones) or 1.0)) - weighted
        )

    def _parts(self, values: Array) -> Array:
        """Return all the real parts first, as the residuals have them."""
        return np.r_[values.real, values.imag] if self.is_complex else values

    def columns(self) -> list[Array]:
        """Return the independent variables at the points of `y`, if they are known."""
        found = _columns(self.x, len(self.y if self.used is None else self.used))
        found = [
            each.copy() if self.used is None else each[self.used] for each in found
        ]
        return [each for each in found if np.isfinite(each).all()][:MOST_COLUMNS]


def data_of(
    xdata: Any, ydata: Any, sigma: Any, check_finite: Any, nan_policy: Any
) -> Data:
    """Check the arguments of these names, and leave out the missing points."""
    _check_policy(nan_policy)
    y = _floats("ydata", ydata)
    shape, y = y.shape, y.flatten()  # The user may fill the array anew.
    if not y.size:
        raise ValueError("ydata must not be empty: give the measured values.")
    is_array, omits = isinstance(xdata, list | tuple | np.ndarray), nan_policy == "omit"
    x = x_of("xdata", xdata)
    # The model may read only a part of anything else, such as a table.
    is_whole = is_array or _is_series(x)
    columns = _columns(x, len(y)) if is_whole or _is_table(x) else []
    if check_finite or nan_policy == "raise" or check_finite is nan_policy is None:
        _refuse_nonfinite("ydata", y)
        for values in [x] if is_array else columns * is_whole:
            _refuse_nonfinite("xdata", values)
    root: Any = None if sigma is None else _sigma(sigma, shape)
    if np.iscomplexobj(root) and not (np.iscomplexobj(y) and np.ndim(root) == 1):
        raise TypeError(
            "sigma must be real, unless it is a vector with the deviations of the real "
            "and imaginary parts of complex ydata."
        )
    if root is not None and root.shape == y.shape and root.real.max() == math.inf:
        weightless = np.isinf(root.real) & (np.isrealobj(root) | np.isinf(root.imag))
        root = np.ma.masked_where(weightless, root)
    if not (
        omits
        or any(isinstance(each, np.ma.MaskedArray) for each in (x, y, root, *columns))
    ):
        return Data(x, y, None, None if root is None else _root(root), shape)
    y = np.ma.array(y)
    missing = np.ma.getmaskarray(y) | (np.isnan(y.data) & omits)
    if root is not None and root.ndim == 1 and len(y) > 1:
        missing |= np.ma.getmaskarray(root) | (np.isnan(np.ma.getdata(root)) & omits)
    lacks_x = np.zeros(len(y), bool)
    for column in columns:
        lacks_x |= np.ma.getmaskarray(column) | (
            np.isnan(np.ma.getdata(column)) & omits
        )
    by_model = not is_whole and (root is None or root.ndim == 1)
    used = ~missing if by_model else ~(missing | lacks_x)
    if not used.any():
        raise ValueError("ydata has no point left: all are masked or NaN.")
    if root is not None:
        root = _root(root if used.all() else root[np.ix_(*[used] * root.ndim)])
    x, kept = np.ma.getdata(x) if is_array else x, y.data[used]
    gaps = lacks_x[used] if lacks_x[used].any() else None
    if used.all():
        return Data(x, kept, None, root, shape, gaps)
    if (omits or lacks_x.any()) and (cut := _cut(x, used)) is not None:
        return Data(cut, kept, None, root, kept.shape, gaps)
    return Data(x, kept, used, root, shape, gaps)


def check_grid(source: str, shape: tuple[int, ...], of_ydata: tuple[int, ...]) -> None:
    """Refuse a grid whose entries, once flattened, would meet the wrong points."""
    theirs, ours = ([n for n in each if n > 1] for each in (shape, of_ydata))
    if len(theirs) > 1 and len(ours) > 1 and theirs != ours:
        raise ValueError(
            f"{source} the shape {shape}, and ydata has {of_ydata}: make them the "
            "same, as by transposing one."
        )


def x_of(name: str, given: Any) -> Any:
    """Return what the model takes: an array, or else an object of the same kind."""
    if isinstance(given, list | tuple | np.ndarray):
        return _floats(name, given)
    return _in_float64(given)


def _in_float64(given: Any) -> Any:
    """Widen the numbers of pandas, in which powers would wrap and slopes be lost."""

    def is_narrow(dtype: Any) -> bool:
        return dtype.kind in "iuf" and dtype != np.float64

    if _is_table(given):
        given = given.copy(deep=False)
        for i in np.flatnonzero([*map(is_narrow, given.dtypes)]):
            given.isetitem(i, given.iloc[:, i].astype(float))
    elif _is_series(given):
        return given.astype(float) if is_narrow(given.dtype) else given
    elif type(given) is dict and any(map(_is_series, given.values())):
        return {name: _in_float64(each) for name, each in given.items()}
    return given


def as_counts(data: Data) -> Data:
    """Check the data for a fit by Poisson's likelihood."""
    if data.root is not None:
        raise ValueError(
            "loss='poisson' takes no sigma, since a count's variance is its mean: "
            "leave one of them out."
        )
    if data.is_complex:
        raise ValueError("loss='poisson' needs real counts, and ydata is complex.")
    for value in data.y[~(data.y >= 0)][:1]:
        raise ValueError(
            f"ydata holds {value}, and loss='poisson' needs counts of zero or more: "
            "fit the raw counts, with their background as a part of the model."
        )
    # Fractions spread evenly if the counts are scaled, and rates may all be near zero.
    events = data.y[data.y > 0]
    is_fraction = abs(events - events.round()) > WHOLE * np.minimum(events, 1)
    if 2 * is_fraction.sum() > len(events):
        warn(
            "Most of ydata are not whole numbers, so they are no raw counts, and "
            "loss='poisson' gives wrong errors. Fit the raw counts, with any factor "
            "as a part of the model, or pass sigma in the place of loss."
        )
    return replace(data, are_counts=True)


def _cut(x: Any, used: np.ndarray) -> Any:
    """Return `x` at these points alone, or None if its layout is not known."""
    if isinstance(x, np.ndarray):
        return x[..., used] if x.shape[-1:] == used.shape else None
    is_pandas = _is_series(x) or _is_table(x)
    return x[used] if is_pandas and len(x) == len(used) else None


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
    """Say whether this is a Series or an Index of pandas."""
    return hasattr(type(x), "is_monotonic_increasing")


def _is_table(x: Any) -> bool:
    return hasattr(type(x), "iloc") and x.ndim == 2


def _floats(name: str, given: Any) -> Any:
    """Return an array of float64 or complex numbers, with any mask."""
    if type(given) is np.ndarray and given.dtype == float:
        return given
    try:
        given = _in_float64(given)
        if isinstance(given, list | tuple) and any(map(np.ma.is_masked, given)):
            given = np.ma.stack(given)
        kind = complex if np.iscomplexobj(given) else float
        values = np.asarray(given, kind)
        return (
            np.ma.array(values, mask=given.mask) if np.ma.is_masked(given) else values
        )
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} must be an array of numbers, with rows of one length ({error})."
        ) from None


def _columns(x: Any, count: int) -> list[Any]:
    """Return each vector of `count` numbers that `x` holds."""
    if type(x) is np.ndarray and x.shape == (count,) and x.dtype == float:
        return [x] * (count > 1)
    if isinstance(x, Mapping) or _is_table(x):
        return [column for _, each in x.items() for column in _columns(each, count)]
    try:
        with warnings.catch_warnings(action="ignore"):  # Dropping a unit may warn.
            x = abs(x) if np.iscomplexobj(x) else x
            x = x if isinstance(x, np.ma.MaskedArray) else np.asarray(x, float)
    except Exception:  # The model may take any object.
        return []
    if count < 2 or not x.size or x.size % count:
        return []
    in_rows = x.ndim == 2 and len(x) == count != x.shape[1]
    return [*(x.T if in_rows else x.reshape(-1, count))]


def _refuse_nonfinite(name: str, values: Any) -> None:
    finite = np.isfinite(np.ma.filled(values, 0.0))
    if np.count_nonzero(finite) < finite.size:
        i = int(finite.argmin())
        raise ValueError(
            f"The input contains {values.flat[i]}, in entry {i} of {name}. Leave such "
            "points out, with nan_policy='omit' or numpy.ma.masked_invalid."
        )


def _sigma(sigma: Any, shape: tuple[int, ...]) -> Any:
    """Return a deviation for each point, or a covariance matrix."""
    values, count = _floats("sigma", sigma), math.prod(shape)
    if values.size == 1:
        return values.ravel().repeat(count)
    if values.shape == (count, count):
        return values
    if values.size != count != 1:
        raise ValueError(
            f"sigma has incorrect shape {values.shape}: give one number, one for each "
            f"of the {count} points, or their covariance matrix."
        )
    check_grid("sigma has", values.shape, shape)
    return values.ravel()


def _root(sigma: Any) -> Array:
    sigma = np.ma.filled(sigma, np.nan)
    if sigma.dtype.kind == "c":
        return _root(sigma.real) + 1j * _root(sigma.imag)
    if sigma.ndim == 1:
        for value in sigma[~(abs(sigma) > 0)][:1]:
            raise ValueError(
                f"sigma holds {value}: give each point an error above zero, or mask it."
            )
        if (sigma < 0).any():
            warn(f"sigma holds {sigma.min()}, whose sign is ignored: check the errors.")
        return abs(sigma)
    try:
        return np.linalg.cholesky(np.asarray_chkfinite(sigma))
    except (np.linalg.LinAlgError, ValueError):
        raise ValueError(
            "sigma must be positive definite, since a matrix is read as the covariance "
            "of ydata. For independent errors, pass a vector."
        ) from None
