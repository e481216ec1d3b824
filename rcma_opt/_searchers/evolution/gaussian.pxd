cimport cython
from rcma_opt._core.linalg cimport cholesky
from rcma_opt._core.state cimport State

@cython.final
cdef class Gaussian(State):
    cdef public object covariance, factor, ones
    cdef public list p_sigma, p_c, weights
    cdef public bint diagonal
    cdef public double sigma, mu, c_1, c_mu, c_c, c_sigma, d_sigma, expected_norm, decay

    cpdef object shaped(self, normals)
    @cython.locals(rank=Py_ssize_t, row=Py_ssize_t, weight=double, norms=list, move=list, stretch=double)
    cpdef list update(self, normals, steps, list order)
    @cython.locals(i=Py_ssize_t, old=double, new=double, gain=double, squares=double)
    cpdef double _extend(self, list path, double rate, list step, bint steady)
