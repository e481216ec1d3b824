cimport cython
from rcma_opt._core.evaluation cimport Evaluation
from rcma_opt._searchers.genetics.operators cimport Operators
from rcma_opt._searchers.genetics.population cimport Population
from rcma_opt._searchers.searcher cimport Searcher

cdef class XHC(Searcher):
    cdef public Operators operators
    cdef public Py_ssize_t n_off, children
    cdef public long long changes_at_start
    cdef public double[::1] mate, better, worse
    cdef public double mate_cost, better_cost, worse_cost

    cpdef void start(self, double[::1] offspring, double cost, Population population)
    @cython.locals(row=Py_ssize_t)
    cpdef void cross(self)
    cpdef void join(self, double[::1] point, double cost)
    @cython.locals(winner=Py_ssize_t, row=Py_ssize_t, to_beat=double, evaluation=Evaluation)
    cpdef void step(self)
