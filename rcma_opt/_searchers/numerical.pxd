cimport cython
from rcma_opt._core.evaluation cimport Evaluation
from rcma_opt._core.incumbent cimport Incumbent
from rcma_opt._searchers.searcher cimport Searcher

cdef class NumericalSearcher(Searcher):
    cdef public object context, traits, start, box, batch, best, measurements
    cdef public Incumbent incumbent
    cdef public Evaluation best_evaluation
    cdef public double best_cost
    cdef public bint is_large, converged, abandoned, stays_inside

    @cython.locals(evaluation=Evaluation, winner=Py_ssize_t, row=Py_ssize_t, first=bint)
    cpdef void step(self)
    cdef void propose_quietly(self, list costs)
    cpdef void propose_next(self, list costs)
    cpdef object advance(self, points, list costs)
    cpdef double gap(self, double cost)
