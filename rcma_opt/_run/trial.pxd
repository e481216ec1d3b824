cimport cython
from rcma_opt._core.evaluation cimport Evaluation
from rcma_opt._core.state cimport State
from rcma_opt._searchers.searcher cimport Searcher

@cython.final
@cython.no_gc
cdef class Trial(State):
    cdef public object id, x, params, _run
    cdef public bint wants_jac

@cython.final
@cython.no_gc
cdef class Pending(State):
    cdef public object x, point, tolerance
    cdef public str name
    cdef public bint wants_jac, polishes
    cdef public Searcher searcher
    cdef public Evaluation outcome
    cdef public Py_ssize_t row
    cdef public long long closed_before
