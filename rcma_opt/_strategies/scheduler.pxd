cimport cython
from rcma_opt._core.evaluation cimport Evaluation
from rcma_opt._core.incumbent cimport Incumbent
from rcma_opt._core.state cimport State
from rcma_opt._searchers.searcher cimport Searcher
from rcma_opt._strategies.arm cimport Arm
from rcma_opt._strategies.strategy cimport Strategy

cdef long long TURN

@cython.final
cdef class Account(State):
    cdef public str name
    cdef public Arm arm
    cdef public double prior, clock
    cdef public list queue

cdef class Scheduler(Strategy):
    cdef public object context, elite, plan
    cdef public Incumbent incumbent
    cdef public list duties, arms, accounts
    cdef public dict owners, rows
    cdef public Account account, leader
    cdef public double leading_cost, turn_weight
    cdef public Searcher searcher
    cdef public bint keeps_history, ending
    cdef public long long turn, check_turn, evaluations, revision

    cpdef double weight(self, Account account)
    cpdef Searcher choose(self, Py_ssize_t in_flight)
    @cython.locals(account=Account)
    cpdef Searcher next_duty(self)
    @cython.locals(account=Account, other=Account, idle=bint)
    cpdef Searcher next_turn(self)
    @cython.locals(arm=Arm, queue=list)
    cpdef Searcher ready_searcher(self, Account account, bint idle=*, bint checks=*)
    cpdef void end_turn(self)
    cpdef void charge(self, long long evaluations)
    cpdef void accept(self, Searcher searcher, Py_ssize_t row, Evaluation evaluation)
    cpdef void stepped(self, Searcher searcher, Account account)
    @cython.locals(account=Account)
    cpdef void review(self)
    cpdef void adopt(self, point, Evaluation evaluation)
