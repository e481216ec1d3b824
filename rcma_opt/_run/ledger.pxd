cimport cython
from rcma_opt._core.evaluation cimport Evaluation

cdef Py_ssize_t _ID, _VALUE, _VIOLATION, _COST, _STATE
cdef int _COMPLETE, _INFEASIBLE, _FAILED, _CANCELLED

@cython.final
cdef class Ledger:
    cdef public double[:, ::1] numbers
    cdef public object xs, wanted, held, signs, mark, masked
    cdef public list constraints, queue
    cdef public dict residuals, outputs, former, pending, by_searcher, places
    cdef public bint trusts_jac, warned_of_jac
    cdef public Py_ssize_t variables, width, length, room, count, unconfirmed
    cdef public long long dropped, last_added, next_id, told, nfev, njev, added, nit
    cdef public long long enqueued

    cpdef void count_evaluation(self, str searcher)
    cpdef void record(self, long long id, x, Evaluation outcome)
    cpdef void set_outcome(self, Py_ssize_t row, Evaluation outcome)
