from rcma_opt._core.evaluation cimport Evaluation
from rcma_opt._core.state cimport State

cdef class Searcher(State):
    cdef public str name
    cdef public bint finished, auxiliary, can_spare, insists, repairable, reads_residuals, repeats, wins_ties
    cdef public bint wants_jac, refutes_jac, initial
    cdef public object points, tolerance
    cdef public double[:, ::1] rows
    cdef public list evaluations, again
    cdef public Py_ssize_t offered, taken, accepted
    cdef public long long spent

    cpdef void propose(self, points)
    cpdef bint ready(self)
    cpdef Py_ssize_t take(self)
    cpdef bint accept(self, Py_ssize_t row, Evaluation evaluation)
    cpdef bint spread_out(self)
    cpdef void step(self)
