cimport cython
from rcma_opt._core.linalg cimport along
from rcma_opt._core.state cimport State

@cython.final
cdef class Stencil(State):
    cdef public list offsets, opposites, given, evaluations
    cdef public object directions

    cpdef bint record(self, list evaluations)
    @cython.locals(done=Py_ssize_t, count=Py_ssize_t, offsets=list)
    cpdef object next_points(self, origin, units)
    @cython.locals(i=Py_ssize_t, count=Py_ssize_t)
    cpdef list slopes(self, list outputs, base)
