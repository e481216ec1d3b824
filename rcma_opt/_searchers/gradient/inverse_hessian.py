# cython: cdivision=False
"""BFGS estimates of the inverse Hessian, in full and in limited memory."""

import numpy as np
from scipy.linalg.lapack import dtrtrs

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

MEMORY = 30  # Steps.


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

    def update(
        self, step: list[float], change: list[float], product: float, expected: float
    ) -> None:
        """Apply Nocedal and Wright's (6.17). `product` is ``step @ change``."""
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

    def solve(self, gradient: list[float], held: list[int]) -> list[float]:
        """Return the inverse Hessian of those not `held`, times the gradient."""
        if not held:
            return multiply(self.matrix, gradient)
        matrix, vector = np.asarray(self.matrix), np.array(gradient)
        vector[held] = 0
        product, columns = matrix.dot(vector), matrix[:, held]
        product -= columns.dot(np.linalg.solve(columns[held], product[held]))
        product[held] = 0
        return product.tolist()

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
    """The last few steps alone (L-BFGS), at a cost linear in the variables."""

    def __init__(self, dimension: int, scale: float) -> None:
        self.scale = scale
        self.steps = self.changes = np.empty((0, dimension))  # Oldest first.

    def update(
        self, step: list[float], change: list[float], product: float, expected: float
    ) -> None:
        """Learn from the change of gradient along a step."""
        pair = np.array([step, change])
        self.scale = float(pair[1].dot(pair[1] / product))
        self.steps = np.concatenate([self.steps[1 - MEMORY :], pair[:1]])
        self.changes = np.concatenate([self.changes[1 - MEMORY :], pair[1:]])

    def solve(self, gradient: list[float], held: list[int]) -> list[float]:
        """Apply Nocedal and Wright's Algorithm 7.4 to the variables not `held`.

        Each of its two loops is one triangular system.
        """
        vector, steps, changes = np.array(gradient), self.steps, self.changes
        if held:
            free = np.ones(len(vector))
            free[held] = 0
            vector, steps, changes = vector * free, steps * free, changes * free
            curved = (steps * changes).sum(axis=1) > 0
            steps, changes = steps[curved], changes[curved]
        if not len(steps):
            return (vector / self.scale).tolist()
        products = steps.dot(changes.T)
        shares = dtrtrs(products, steps.dot(vector))[0]
        vector = (vector - shares.dot(changes)) / self.scale
        rest = products.diagonal() * shares - changes.dot(vector)
        return (vector + dtrtrs(products, rest, 0, 1)[0].dot(steps)).tolist()
