cimport cython
from rcma_opt._core.state cimport State

cdef double _INFEASIBLE, _INF

@cython.final
@cython.no_gc
cdef class Evaluation(State):
    cdef public double value, violation, cost
    cdef public bint lost
    cdef public object constraints, residuals, jac, constraint_jac, plain, masked, sketch
    cdef public object outputs

    cpdef bint beats(self, Evaluation other) noexcept

@cython.locals(evaluation=Evaluation)
cpdef Evaluation of_value(double value)
cpdef bint is_value(double cost) noexcept
