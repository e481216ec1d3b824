cimport cython
from rcma_opt._core.evaluation cimport Evaluation

cdef Py_ssize_t _ID, _VALUE, _VIOLATION, _COST

@cython.final
cdef class Ledger:
    cdef public double[:, ::1] numbers
    cdef public object xs, wanted
    cdef public list constraints
    cdef public Py_ssize_t variables, width, count
    cdef public long long dropped, last_added

    cpdef void record(self, long long id, x, Evaluation outcome)
    cpdef void set_outcome(self, Py_ssize_t row, Evaluation outcome)
