cimport cython
from rcma_opt._core.state cimport State

@cython.final
cdef class AxisLine(State):
    cdef public list positions, heights
    cdef public double finest, width, lowest, highest, best

    cpdef bint record(self, double position, double height)
    @cython.locals(median=double, vertex=double, depth=double, needed=double)
    cpdef list next_positions(self, Py_ssize_t wanted)
    @cython.locals(i=Py_ssize_t, left=double, right=double, height=double, root=double, last_root=double, ease=double, easiest=double, middle=double)
    cpdef double _easiest_middle(self, double sought, list taken)
    @cython.locals(i=Py_ssize_t, x=double, a=double, b=double, c=double, before=double, after=double, left=double, curvature=double, shift=double, depth=double, deepest=double, vertex=double)
    cpdef tuple _deepest_parabola(self)
