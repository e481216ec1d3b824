cimport cython
from rcma_opt._core.box cimport off_centre
from rcma_opt._core.evaluation cimport is_value
from rcma_opt._searchers.axis.axis_line cimport AxisLine
from rcma_opt._searchers.numerical cimport NumericalSearcher

cdef class CoordinateSearch(NumericalSearcher):
    cdef public object base
    cdef public list joined, ends, lines, sweep
    cdef public double base_cost
    cdef public Py_ssize_t sweeps, gained_at, last_sweep
    cdef public bint rugged

    @cython.locals(line=AxisLine, cost=double)
    cpdef object advance(self, points, list costs)
    @cython.locals(line=AxisLine, position=double, low=double, high=double)
    cpdef list _next_sweep(self)
    @cython.locals(part=list)
    cpdef object _points(self, list joined)
