cimport cython
from rcma_opt._core.box cimport off_centre
from rcma_opt._core.evaluation cimport Evaluation, is_value
from rcma_opt._searchers.numerical cimport NumericalSearcher
from rcma_opt._searchers.gradient.stencil cimport Stencil

cdef double APPROACH, BLOCKED, EPSILON, NEAR_ZERO

cdef class Descent(NumericalSearcher):
    cdef public object x, gradient, table, check, roughness
    cdef public list variables, pressed, gains
    cdef public double[:] position, speeds
    cdef public double[::1] lows, highs, units, least_sizes, room_below, room_above, sizes
    cdef public str phase
    cdef public long long spare
    cdef public Stencil stencil
    cdef public Evaluation here
    cdef public double noise, initial_step, predicted_gain, to_beat, least_progress
    cdef public bint level, central, uses_jac, checked

    cpdef object advance(self, points, list costs)
    cpdef object take_in(self, points, list costs)
    cpdef bint has_jac(self)
    cpdef bint is_unchecked(self)
    cpdef double step_cost(self)
    cpdef bint spread_out(self)
    @cython.locals(i=Py_ssize_t, variable=Py_ssize_t, x=double, unit=double)
    cpdef void stand(self, point, Evaluation evaluation)
    @cython.locals(i=Py_ssize_t, variable=Py_ssize_t, ends=double[::1], speeds=double[:], x=double, low=double, high=double, moved=double, limit=double, speed=double)
    cpdef object ahead(self, double length)
    cpdef object trial(self, direction, double length)
    cpdef object within_reach(self, trials)
    @cython.locals(i=Py_ssize_t, variable=Py_ssize_t, ends=double[:], moves=double[::1])
    cpdef object step_to(self, point)
    cpdef double room(self, Py_ssize_t i, double direction)
    cpdef object measure(self, Stencil stencil)
    @cython.locals(i=Py_ssize_t, gradient=double[:], size=double, least=double, hidden=bint, length=double, slope=double, above=double, below=double)
    cpdef list axis_offsets(self, double share)
    @cython.locals(i=Py_ssize_t, recent=double, steps=double, moved=double)
    cpdef object move(self, point, Evaluation evaluation, step, double gain)
    @cython.locals(i=Py_ssize_t, room=double, share=double, speed=double, side=double, gradient=double[:], speeds=double[:], held=list, pushed=list, carried=list)
    cpdef object projected(self, model, double curvature=*)
    cpdef bint leads(self)
    cpdef double gap_here(self)
