cimport cython
from rcma_opt._core.evaluation cimport Evaluation

@cython.final
cdef class Ledger:
    cdef public list ids, xs, outcomes
    cdef public Py_ssize_t variables, constraints, trim_at
    cdef public long long dropped, last_added

    cpdef void record(self, id, x, Evaluation outcome)
    @cython.locals(row=Py_ssize_t, older=Py_ssize_t, outcome=Evaluation, view="double[::1]")
    cpdef void trim(self)
