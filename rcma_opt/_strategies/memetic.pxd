cimport cython
from rcma_opt._core.evaluation cimport Evaluation
from rcma_opt._searchers.genetics.operators cimport Operators
from rcma_opt._searchers.genetics.population cimport Population
from rcma_opt._core.randomness cimport Randomness
from rcma_opt._searchers.searcher cimport Searcher
from rcma_opt._searchers.evolution.xhc cimport XHC
from rcma_opt._strategies.strategy cimport Strategy

cdef class RCMAXHC(Strategy):
    cdef public Operators operators
    cdef public object box, fixed_p_ls
    cdef public Randomness random
    cdef public Py_ssize_t n_ass, n_off, n_it
    cdef public Searcher initial
    cdef public list ready_climbs

    @cython.locals(climb=XHC)
    cpdef Searcher choose(self, Py_ssize_t in_flight)
    @cython.locals(population=Population, first=Py_ssize_t, second=Py_ssize_t,
                   birth=Searcher, parents="double[:, ::1]")
    cpdef Searcher breed(self)
    @cython.locals(stepped=bint, climb=XHC)
    cpdef void accept(self, Searcher searcher, Py_ssize_t row, Evaluation evaluation)
    cpdef double p_ls(self, double cost)
    @cython.locals(population=Population, best=Py_ssize_t, mate=Py_ssize_t)
    cpdef void reinsert(self, XHC climb)
    cpdef void adopt(self, point, Evaluation evaluation)
