cimport cython
from rcma_opt._core.evaluation cimport Evaluation
from rcma_opt._core.state cimport State

@cython.final
cdef class Incumbent(State):
    cdef public object x, point, proposal
    cdef public Evaluation evaluation
    cdef public double cost, error, margin
    cdef public Py_ssize_t samples, failures
    cdef public bint found, constrained, varied
    cdef public list history

    cpdef bint is_feasible(self) noexcept
    cpdef bint is_estimate(self) noexcept
    cpdef bint is_answer(self) noexcept
    cpdef bint meets(self, double target) noexcept
    cpdef bint yields_to(self, Evaluation evaluation, bint on_tie) noexcept
    cpdef void replace(self, x, point, Evaluation evaluation, long long nfev)
