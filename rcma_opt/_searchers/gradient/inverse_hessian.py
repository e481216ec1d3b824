# cython: cdivision=False
"""BFGS estimates of the inverse Hessian, in full and in limited memory."""

from typing import Any

import numpy as np
from numpy import asarray

from rcma_opt._core.linalg import (
    Matrix,
    as_matrix,
    cholesky,
    multiply,
    plus_multiple,
    plus_symmetric,
    transposed,
)
from rcma_opt._core.state import Array, State

MEMORY = 30  # L-BFGS remembers so many steps.
LEAST_CURVATURE = 1e-10  # A smaller share of the terms that make it up is rounding.


class InverseHessian(State):
    """The whole `matrix`, its Cholesky `factor`, and the part that is still a guess.

    BFGS is slow to correct a guess that is too timid, so that part alone is enlarged
    after every step that turns out flatter than expected.
    """

    def __init__(self, dimension: int, scale: float) -> None:
        self.reset(np.eye(dimension) / scale)

    def reset(self, guess: Array) -> None:
        """Forget all steps."""
        self.matrix = self.guess = as_matrix(guess)
        self.factor = cholesky(self.matrix)

    def update(self, step: Any, change: Any, product: float, expected: float) -> None:
        """Apply Nocedal and Wright's (6.17). `product` is ``step @ change``."""
        step, change = asarray(step).tolist(), asarray(change).tolist()
        product, expected = float(product), float(expected)
        guess = _projected(self.guess, step, change, product, 0.0)
        matrix = _projected(self.matrix, step, change, product, 1.0)
        if expected > 1.01 * product:
            growth = min(expected / product - 1, 1.0)
            matrix = plus_multiple(matrix, guess, growth)
            guess = plus_multiple(guess, guess, growth)
        try:
            self.factor = cholesky(matrix)
        except np.linalg.LinAlgError:
            return
        self.matrix, self.guess = matrix, guess

    def solve(self, gradient: Array, held: list[int]) -> Any:
        """Return the inverse Hessian of those not `held`, times the gradient."""
        if not held:
            return multiply(self.matrix, gradient.tolist())
        matrix, vector = np.asarray(self.matrix), np.array(gradient)
        vector[held] = 0
        product, columns = matrix.dot(vector), matrix[:, held]
        product -= columns.dot(np.linalg.solve(columns[held], product[held]))
        product[held] = 0
        return product

    def conjugate_directions(self, apart: list[int]) -> Matrix:
        """Return rows along each of which the curvature is one.

        The variables `apart` have their axes instead, and are in no other row.
        """
        if not apart:
            return transposed(self.factor)
        matrix = np.asarray(self.matrix)
        order = apart + [
            variable for variable in range(len(matrix)) if variable not in apart
        ]
        places = np.argsort(order)
        rows = cholesky(matrix[order][:, order]).T[places][:, places]
        rows[apart] = 0
        rows[apart, apart] = 1
        return rows


def _projected(
    matrix: Matrix, step: list[float], change: list[float], product: float, added: float
) -> Matrix:
    """Return ``P M P' + added * s s' / product``, with ``P = I - s y' / product``."""
    image, total = multiply(matrix, change), 0.0
    for i, a in enumerate(image):
        b = change[i]
        total += a * (b / product)
    for i, b in enumerate(step):
        a = image[i]
        image[i] = ((total + added) / 2 * b - a) / product
    return plus_symmetric(matrix, step, image)


class LimitedMemory(State):
    """The last few steps alone (L-BFGS), at a cost linear in the variables.

    A new step takes the row of the oldest. `products` holds that of each step with its
    own change of gradient and with the later ones, over the variables that are `free`.
    """

    def __init__(self, dimension: int, scale: float) -> None:
        self.scale = scale
        self.steps = np.zeros((MEMORY, dimension))
        self.changes = np.zeros((MEMORY, dimension))
        self.rows = np.arange(MEMORY, dtype=np.intp)  # Newest first.
        self.products = np.zeros((MEMORY, MEMORY))
        self.least_products = np.zeros(MEMORY)
        self.held: list[int] = []
        self.free = np.ones(dimension)

    def update(
        self, step: Array, change: Array, product: float, expected: float
    ) -> None:
        """Learn from the change of gradient along a step."""
        row = self.rows[MEMORY - 1]
        self.steps[row], self.changes[row] = step, change
        self.least_products[row] = LEAST_CURVATURE * product
        change = self._masked(change)
        column = self.steps.dot(change)
        for i in range(MEMORY):
            self.products[i, row], self.rows[i] = column[i], (row + i) % MEMORY
        if column[row] > self.least_products[row]:
            self.scale = float(change.dot(change / column[row]))

    def solve(self, gradient: Array, held: list[int]) -> Array:
        """Apply Nocedal and Wright's Algorithm 7.4 to the variables not `held`."""
        if held != self.held:
            self._hold(held)
        weights = self.steps.dot(self._masked(gradient))
        shares, products, rows = weights, self.products, self.rows
        for age in range(MEMORY):
            i = rows[age]
            share = shares[i] = self._per_curvature(shares[i], i)
            for older in range(age + 1, MEMORY):
                shares[rows[older]] -= share * products[rows[older], i]
        vector = self._masked(gradient - weights.dot(self.changes)) / self.scale
        rises = self.changes.dot(vector)
        for age in range(MEMORY - 1, -1, -1):
            i = rows[age]
            share = shares[i] = shares[i] - self._per_curvature(rises[i], i)
            for newer in range(age):
                rises[rows[newer]] += share * products[i, rows[newer]]
        return vector + self._masked(weights.dot(self.steps))

    def _per_curvature(self, amount: float, row: int) -> float:
        """Return an amount over a step's curvature, or zero if that shows none."""
        product = self.products[row, row]
        return amount / product if product > self.least_products[row] else 0.0

    def _masked(self, vector: Array) -> Array:
        return vector * self.free if self.held else vector

    def _hold(self, held: list[int]) -> None:
        """Take out the terms of newly held variables, and put back the freed ones'."""
        free = np.ones(len(self.free))
        free[held] = 0
        signs = free - self.free
        (moved,) = signs.nonzero()
        steps, changes = self.steps.take(moved, 1), self.changes.take(moved, 1)
        self.products = (steps * signs[moved]).dot(changes.T) + asarray(self.products)
        self.held, self.free = held[:], free
