cimport cython
from rcma_opt._core.evaluation cimport Evaluation, is_value, of_value
from rcma_opt._core.incumbent cimport Incumbent
from rcma_opt._core.state cimport State
from rcma_opt._run.ledger cimport Ledger
from rcma_opt._run.limits cimport Limits
from rcma_opt._run.trial cimport Pending, Trial
from rcma_opt._searchers.searcher cimport Searcher
from rcma_opt._strategies.strategy cimport Strategy

cdef double PLUNGE, _MINUS_INFINITY

@cython.final
cdef class Engine(State):
    cdef public object space, context, convergence, polish, known, selection, derivatives, judge
    cdef public Strategy strategy
    cdef public Incumbent incumbent
    cdef public Limits limits
    cdef public Ledger ledger
    cdef public bint plain, converged, retired, unread
    cdef public dict pending
    cdef public long long closed, oldest_awaited_id, oldest_sample_id
    cdef public Py_ssize_t awaited
    cdef public double usual_lag

    @cython.locals(is_noisy=bint)
    cpdef Trial ask(self)
    cpdef void count_out(self, x, int change)
    @cython.locals(pending=Pending, trial=Trial)
    cpdef Trial hand_out(self, Searcher searcher, Py_ssize_t row, bint polishes)
    @cython.locals(pending=Pending)
    cpdef void tell(self, id, Evaluation evaluation, bint evaluated)
    cpdef void count_trial(self)
    cpdef void offer(self, x, point, Evaluation evaluation, bint on_tie, long long nfev)
    cpdef void learn(self, x, point, Evaluation evaluation)
    cpdef void release(self, Pending pending, Evaluation evaluation)
    cpdef void release_overdue(self)
    @cython.locals(pending=Pending)
    cpdef long long release_from(self, long long id, double factor, bint samples_only)
    cpdef object search_reason(self)
    cpdef object reason(self)
