cimport cython
from rcma_opt._core.linalg cimport cholesky, multiply, plus_multiple, plus_symmetric, transposed
from rcma_opt._core.state cimport State

cdef Py_ssize_t MEMORY

cdef class InverseHessian(State):
    cdef public object matrix, guess, factor

    cpdef void update(self, step, change, double product, double expected)

@cython.final
cdef class LimitedMemory(State):
    cdef public object steps, changes, free
    cdef public list held
    cdef public double scale
    cdef public double[:, ::1] products
    cdef public double[::1] least_products
    cdef public Py_ssize_t[::1] rows

    @cython.locals(i=Py_ssize_t, row=Py_ssize_t, column=double[::1])
    cpdef void update(self, step, change, double product, double expected)
    @cython.locals(i=Py_ssize_t, age=Py_ssize_t, older=Py_ssize_t, newer=Py_ssize_t, share=double, shares=double[::1], rises=double[::1], products=double[:, ::1], rows=Py_ssize_t[::1])
    cpdef object solve(self, gradient, list held)
    cdef double _per_curvature(self, double amount, Py_ssize_t row)
    cdef object _masked(self, vector)

@cython.locals(i=Py_ssize_t, image=list, total=double, a=double, b=double)
cpdef object _projected(matrix, list step, list change, double product, double added)
