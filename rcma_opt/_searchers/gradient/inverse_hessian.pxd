cimport cython
from rcma_opt._core.linalg cimport cholesky, multiply, plus_multiple, plus_symmetric, transposed
from rcma_opt._core.state cimport State

cdef class InverseHessian(State):
    cdef public object matrix, guess, factor

    cpdef void update(self, list step, list change, double product, double expected)

@cython.locals(i=Py_ssize_t, image=list, total=double, a=double, b=double)
cpdef object _projected(matrix, list step, list change, double product, double added)
