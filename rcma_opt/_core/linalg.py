"""Matrix work in the descents' and CMA-ES's inner loops.

On a small matrix, a call of NumPy costs more than the arithmetic. So a small `Matrix`
is a list of rows, on which these functions loop; on an array they call BLAS. The
vectors that meet a matrix are lists.
"""

from math import inf, sqrt
from typing import Any

from numpy import array, empty
from numpy.linalg import LinAlgError
from scipy.linalg.lapack import dpotrf, dtrtrs

from rcma_opt._core.state import Array

SMALL = 8  # A matrix of up to so many rows counts as small.
Matrix = Any


def as_matrix(rows: Array) -> Matrix:
    """Return an array in the form that is quicker for its size."""
    return rows if len(rows) > SMALL else rows.tolist()


def diagonal(matrix: Matrix) -> list[float]:
    """Return the diagonal."""
    if not isinstance(matrix, list):
        return matrix.diagonal().tolist()
    return [row[i] for i, row in enumerate(matrix)]


def transposed(matrix: Matrix) -> Matrix:
    """Return the transpose of a square matrix."""
    if not isinstance(matrix, list):
        return matrix.T
    return [[row[j] for row in matrix] for j in range(len(matrix))]


def multiply(matrix: Matrix, vector: list[float]) -> list[float]:
    """Return ``matrix @ vector``."""
    if not isinstance(matrix, list):
        return matrix.dot(vector).tolist()
    product = []
    for row in matrix:
        total = 0.0
        for j, cell in enumerate(row):
            entry = vector[j]
            total += cell * entry
        product.append(total)
    return product


def plus_multiple(matrix: Matrix, other: Matrix, factor: float) -> Matrix:
    """Return ``matrix + other * factor``."""
    if not isinstance(matrix, list):
        return matrix + other * factor
    rows = []
    for i, added in enumerate(other):
        row = matrix[i][:]
        for j, entry in enumerate(added):
            cell = row[j]
            row[j] = cell + entry * factor
        rows.append(row)
    return rows


def plus_symmetric(matrix: Matrix, first: list[float], second: list[float]) -> Matrix:
    """Return a matrix plus both outer products of two vectors."""
    if not isinstance(matrix, list):
        pair = array([first, second])
        return matrix + pair.T.dot(pair[::-1])
    rows = []
    for i, a in enumerate(first):
        b, row = second[i], matrix[i][:]
        for j, c in enumerate(first):
            d, cell = second[j], row[j]
            row[j] = cell + (a * d + b * c)
        rows.append(row)
    return rows


def cholesky(matrix: Matrix) -> Matrix:
    """Return the lower factor of a matrix, or raise if it is not positive definite."""
    if not isinstance(matrix, list):
        factor, failed = dpotrf(matrix, 1)
        if failed or not factor.item(-1) < inf:
            raise LinAlgError
        return factor
    rows = []
    for i in range(len(matrix)):
        row = [0.0] * len(matrix)
        rows.append(row)
        for j, above in enumerate(rows):
            rest = matrix[i][j]
            for k in range(j):
                a, b = row[k], above[k]
                rest -= a * b
            if j < i:
                pivot = above[j]
                row[j] = rest / pivot
            elif 0 < rest < inf:
                row[j] = sqrt(rest)
            else:
                raise LinAlgError
    return rows


def solve_upper(matrix: Matrix, vector: list[float]) -> list[float]:
    """Solve a system whose matrix is upper triangular, with a positive diagonal."""
    if not isinstance(matrix, list):
        return dtrtrs(matrix, vector)[0].tolist()
    solution = vector[:]
    for i in range(len(vector) - 1, -1, -1):
        row, rest = matrix[i], solution[i]
        for j in range(i + 1, len(vector)):
            cell, entry = row[j], solution[j]
            rest -= cell * entry
        pivot = row[i]
        solution[i] = rest / pivot
    return solution


def along(origin: Array, rows: Matrix, lengths: list[float], units: Array) -> Array:
    """Return ``origin + lengths[:, None] * rows * units``."""
    if not isinstance(rows, list):
        moves = array(lengths)[:, None] * rows
        moves *= units
        moves += origin
        return moves
    points = empty((len(lengths), len(origin)))
    cells, starts, scales = points, origin.tolist(), units.tolist()
    for i, length in enumerate(lengths):
        row = rows[i]
        for j, cell in enumerate(row):
            x, unit = starts[j], scales[j]
            cells[i, j] = length * cell * unit + x
    return points
