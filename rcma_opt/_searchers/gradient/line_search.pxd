cimport cython
from rcma_opt._core.evaluation cimport Evaluation, is_value
from rcma_opt._core.state cimport State

@cython.final
cdef class LineSearch(State):
    cdef public double slope, longest, noise, length, gain
    cdef public list lengths, merits
    cdef public Py_ssize_t lowest, rounds
    cdef public dict slopes
    cdef public object point
    cdef public Evaluation evaluation

    @cython.locals(place=Py_ssize_t)
    cpdef void record(self, double length, double merit, point, Evaluation evaluation)
    @cython.locals(index=Py_ssize_t, length=double, left=double, right=double, vertex=double, predicted=double)
    cpdef double next_length(self)
    @cython.locals(index=Py_ssize_t, length=double, fallback=double, vertex=double, width=double)
    cpdef double next_wolfe_length(self, double tried, double slope)
    @cython.locals(first=Py_ssize_t, a=double, b=double, c=double, fa=double, fb=double, fc=double, offset=double)
    cpdef tuple _vertex(self, Py_ssize_t index)
