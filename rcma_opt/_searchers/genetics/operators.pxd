cimport cython
from rcma_opt._core.randomness cimport Randomness
from rcma_opt._core.state cimport State

@cython.final
cdef class Operators(State):
    cdef public double[::1] low, high, width, unordered
    cdef public Py_ssize_t dimension
    cdef public Randomness random
    cdef public double alpha, mutation_rate

    @cython.locals(centre="double[::1]", i=Py_ssize_t, reach=double, low=double, high=double)
    cpdef void pbx(self, double[::1] x, double[::1] y, double[::1] child)
    @cython.locals(i=Py_ssize_t, _=int, term=double, step=double)
    cpdef void bga(self, double[::1] child)
