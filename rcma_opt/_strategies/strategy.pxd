from rcma_opt._core.evaluation cimport Evaluation
from rcma_opt._core.state cimport State
from rcma_opt._searchers.genetics.population cimport Population
from rcma_opt._searchers.searcher cimport Searcher

cdef class Strategy(State):
    cdef public Population population

    cpdef Searcher choose(self, Py_ssize_t in_flight)
    cpdef void accept(self, Searcher searcher, Py_ssize_t row, Evaluation evaluation)
    cpdef void adopt(self, point, Evaluation evaluation)
