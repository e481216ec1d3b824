cimport cython
from rcma_opt._core.evaluation cimport Evaluation, is_value
from rcma_opt._core.linalg cimport diagonal, solve_upper
from rcma_opt._searchers.gradient.descent cimport Descent
from rcma_opt._searchers.gradient.line_search cimport LineSearch
from rcma_opt._searchers.gradient.stencil cimport Stencil

cdef double EPSILON, LONGEST_TRIAL

cdef class QuasiNewton(Descent):
    cdef public object inverse, last_step
    cdef public double[:] slopes
    cdef public LineSearch line
    cdef public list lengths, apart
    cdef public bint full

    @cython.locals(i=Py_ssize_t, length=double, longest=double, span=double, variance=double, pivot=double, size=double, spans=list, pivots=list)
    cpdef object _follow_hessian(self, list offsets)
    @cython.locals(evaluation=Evaluation, slope=object)
    cpdef object use_stencil(self, Stencil stencil)
    @cython.locals(i=Py_ssize_t, slopes=double[:])
    cpdef object _use_gradient(self, gradient)
    @cython.locals(row=Py_ssize_t, evaluation=Evaluation, line=LineSearch)
    cpdef object use_trials(self, points)
    @cython.locals(i=Py_ssize_t, step=double[::1], product=double, descent=double)
    cpdef void _learn(self, gradient, double[:] slopes)
    @cython.locals(i=Py_ssize_t, speed=double, room=double, gain=double, longest=double, fastest=double, length=double)
    cpdef object _open_line(self)
    cpdef list _around(self, double length, bint longer=*)
    cpdef object _try(self, list lengths)
