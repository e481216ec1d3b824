cimport cython
from rcma_opt._core.state cimport State

cdef class Box(State):
    cdef public object low, high, corner, guess, unbounded, unit, width, integer_step, logarithmic, unordered, spans_magnitudes
    cdef public list continuous, magnitude_variables, limits
    cdef public bint is_bounded, warps
    cdef public Py_ssize_t dimension

    @cython.locals(variable=Py_ssize_t, variables=list, x=double, width=double)
    cpdef bint has_small_variable(self, point)
    @cython.locals(variable=Py_ssize_t, count=Py_ssize_t, variables=list, x=double, width=double)
    cpdef double small_share(self, point)
    cpdef object to_points(self, coordinates)

cdef class MagnitudeBox(Box):
    cdef public Box box
    cdef public object knee, warped
    cdef public list knees

    @cython.locals(variable=Py_ssize_t, point=list, x=double, knee=double, low=double, high=double)
    cpdef object to_points(self, coordinates)

cpdef double off_centre(double variable, double low, double high)
