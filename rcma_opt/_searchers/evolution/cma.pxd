cimport cython
from rcma_opt._searchers.evolution.gaussian cimport Gaussian
from rcma_opt._searchers.numerical cimport NumericalSearcher

cdef double EPSILON, MARGIN

cdef class CMA(NumericalSearcher):
    cdef public object mean, scale, low, high, normals, steps, samples, lagrangian
    cdef public Gaussian gaussian
    cdef public list medians, bests
    cdef public Py_ssize_t size, generations

    cpdef object advance(self, points, list costs)
    cpdef object place(self, normals)
    cpdef bint learn(self, points, list costs)
    @cython.locals(order=list, cost=double)
    cpdef bint adapt(self, points, list costs)
    @cython.locals(i=Py_ssize_t, low=double, high=double, width=double, widths=list, deviation=double, least=double, margin=double, variance=double, resolved=bint, bounded=bint, mean=double, scales=list, means=list)
    cpdef bint review_scale(self)
    @cython.locals(window=Py_ssize_t, first=Py_ssize_t, low=double, high=double)
    cpdef bint _collapsed(self)
